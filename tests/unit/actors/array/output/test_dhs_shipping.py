import errno

from pixelyard.actors.array.output.shipping import Shipper
from pixelyard.drivers.array import dhs
from pixelyard.drivers.array.senders import DhsSender
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.jobs.outputs import ImageSpec
from support.delivery import Process
from support.dhs import image, levels


def test_recover_does_not_store_again_what_failed_after_its_rename(tmp_path, monkeypatch):
    def sync_files_only(path):
        if path.is_dir():
            raise OSError(errno.EIO, "Input/output error")

    process = Process(tmp_path, "array1")
    sender = DhsSender(process.config, ArrayConfig(number=1, driver="sim"))
    shipper = Shipper("dhs", process.context, sender, lambda message: None, process.make_lane)
    with monkeypatch.context() as patch:
        patch.setattr(dhs, "sync", sync_files_only)
        for _ in range(2):  # a script may send one image twice, and then both are wanted
            shipment = shipper.new("job", ImageSpec(Open("S")))
            shipment.delivery.write(image(7))
            assert shipper.ship(shipment) is None
    assert levels(tmp_path / "dhs") == [(7, None)]
    places, error = shipper.release_held()
    assert (len(set(places)), error) == (2, "")
    assert levels(tmp_path / "dhs") == [(7, None), (7, None)]
