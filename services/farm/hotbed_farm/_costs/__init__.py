"""What prints cost. Weights and money are stored as integers, so that sums equal their rows.

| Module | Its job |
|---|---|
| `service` | Serves costs on the bus |
| `sums` | Adds up the prints that match a filter |
| `bills` | Works out what each print cost, once it has ended |
| `rates` | Keeps the prices of filament, energy and machine time |
"""
