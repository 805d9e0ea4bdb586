"""Messages between functions: their types, the topic and queues, the relay and timers."""
