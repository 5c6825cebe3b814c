"""What PARIS is compared with: resampling, boosting, and controls."""
