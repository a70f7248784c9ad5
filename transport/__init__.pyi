from .standalone import Transport as Transport
