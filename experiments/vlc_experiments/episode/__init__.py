"""The record of one episode: its table, its files, its figure and its replay."""
