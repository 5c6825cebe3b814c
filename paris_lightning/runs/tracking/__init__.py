"""Recording a run as it goes: W&B and CSV."""
