"""Stations that lose jobs or hold them back: limited room, and limited patience."""
