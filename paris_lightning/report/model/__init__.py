"""The page of one fitted model. `evidence` measures the model, and `page` lays the results out."""
