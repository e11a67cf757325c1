import random

from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.geometry.planview import MakePlanView, argus_image, group_images, round_of
from pixelyard.protocol.wire.codec import decode, encode


def grouped(*names):
    return group_images(map(argus_image, names), 10)


def test_a_shuffled_archive_falls_into_its_rounds():
    chance = random.Random(1)
    expected = {}
    for turn in range(50):
        for kind in ("snap", "timex"):
            cameras = chance.sample(range(1, 13), chance.randint(1, 12))
            epochs = {n: 1_500_000_000 + 600 * turn + chance.randint(0, 3) for n in cameras}
            expected[f"{min(epochs.values())}.cx.{kind}"] = {
                n: "a/" + argus_name(epoch, n, f"{kind}.jpg", chance.choice([None, "duck"]))
                for n, epoch in epochs.items()
            }
    names = [name for images in expected.values() for name in images.values()]
    chance.shuffle(names)
    assert {each.stem: each.images for each in grouped(*names).rounds} == expected


def test_a_camera_that_comes_again_starts_a_round_and_a_copy_is_left_out():
    found = grouped("5.c1.var.jpg", "5.c1.var.png", "6.c2.var.jpg", "8.c1.var.jpg")
    assert [sorted(each.images) for each in found.rounds] == [[1, 2], [1]]
    assert found.repeats == [("5.c1.var.png", "5.c1.var.jpg")]


def test_other_names_are_not_images():
    for name in ("5.cx.timex.plan.beach.png", "5.c1.stack.ras", "c1.timex.jpg", "5.c1.jpg"):
        assert argus_image(name) is None


def test_an_order_survives_the_wire():
    order = MakePlanView("a", 5.0, round_of([argus_image("5.c1.var.jpg")]))
    assert decode(encode(order)) == order
