"""Workbooks. Calamine reads their values, but it lays a sheet out in full and gives an error cell as a blank.

So each format has a survey here, which measures a sheet before it is loaded and finds its faults.
"""
