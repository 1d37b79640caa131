"""The target of `panel serve dashboard/app.py --address 127.0.0.1`."""

from dashboard.page import page

page().servable(title="nmlearn")
