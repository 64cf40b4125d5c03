"""The rates from which the cost of a print is worked out when it ends."""

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto._costs import RATES, RateChange, Rates, SetRates


@api("GET", "/farm/rates", needs=Permission.VIEW, anywhere=True)
async def get_rates(call: Call) -> Rates:
    """The farm's rates."""
    return await call.bus.call(RATES, SetRates())


@api("PATCH", "/farm/rates", needs=Permission.ADMIN)
async def change_rates(call: Call, body: RateChange) -> Rates:
    """Change the farm's rates. Past prints keep their costs."""
    return await call.bus.call(RATES, SetRates(None, body))


@api("GET", "/farm/printers/{printer}/rates", needs=Permission.VIEW)
async def get_printer_rates(call: Call) -> Rates:
    """The rates that hold for one printer."""
    return await call.bus.call(RATES, SetRates(call.printer_name))


@api("PATCH", "/farm/printers/{printer}/rates", needs=Permission.ADMIN)
async def change_printer_rates(call: Call, body: RateChange) -> Rates:
    """Give a printer rates of its own."""
    return await call.bus.call(RATES, SetRates(call.printer_name, body))
