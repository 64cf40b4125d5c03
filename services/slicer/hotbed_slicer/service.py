"""The slicer service. It keeps nothing, so any number of copies may run."""

from hotbed_proto import slicer
from hotbed_proto.kit import jobs
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.service import Context
from hotbed_slicer.engine import SlicerSettings
from hotbed_slicer.intake import Intake
from hotbed_slicer.worker import Worker


async def run(context: Context) -> None:
    bus = context.bus
    intake, worker = Intake(bus), Worker(bus, context.settings.section("slicer", SlicerSettings))
    await bus.subscribe(slicer.SLICING, worker.hear)
    await serve_to_services(bus, slicer.SLICERS, intake.slicers)
    await serve_to_services(bus, slicer.PROFILES, intake.profiles)
    await serve_to_services(bus, slicer.SAVE_PROFILE, intake.save_profile)
    await serve_to_services(bus, slicer.DELETE_PROFILE, intake.delete_profile)
    await serve_to_services(bus, slicer.SLICE, intake.slice)
    context.ready.set()
    await jobs.work(bus, slicer.JOBS, worker.take)
