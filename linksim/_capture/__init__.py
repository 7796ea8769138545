"""Range and closing speed from a radio's own recording, with checks on the answer."""
