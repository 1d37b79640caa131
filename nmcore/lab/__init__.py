"""What a laboratory does with fits. The library, the command and the page all go through here."""
