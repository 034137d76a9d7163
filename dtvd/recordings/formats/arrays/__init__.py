"""Files that hold named arrays: MATLAB, NumPy and TDMS."""
