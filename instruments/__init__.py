"""Drivers and links: everything that talks to hardware."""
