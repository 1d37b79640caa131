"""The colours of plots and pages. The hues are Okabe and Ito's, which stay apart under colour blindness."""

INK = "#1d2733"
MUTED = "#566270"
RULE = "#dde3ea"
PAPER = "#f3f5f8"

BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#007f5c"
SKY = "#56b4e9"
ORANGE = "#e69f00"
PURPLE = "#a8487e"
GREY = "#98a2ad"
