"""What a Table can mean, the evidence for each meaning, and the choice."""
