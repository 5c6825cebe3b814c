"""Closed-form row deletion for a ridge head. Arrays in, arrays out."""
