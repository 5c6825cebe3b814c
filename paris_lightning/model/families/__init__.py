"""The kinds of label. Each `Family` says what the method learns, and fits the model's head."""
