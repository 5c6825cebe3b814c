"""Reading and downloading the solar wind and Dst. `loading.py` chooses the reader for each kind of file."""
