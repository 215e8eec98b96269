"""Networks: where they come from, and what their structure says."""
