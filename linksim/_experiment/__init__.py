"""Many trials: ``running`` gets them, ``statistics`` adds them up, ``verdict`` judges them, ``studies`` varies them."""
