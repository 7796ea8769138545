"""Rounds of users' own values, with a transport for each AirComp scheme."""
