"""Tables, figures and one HTML page from finished run folders. Nothing here imports torch."""
