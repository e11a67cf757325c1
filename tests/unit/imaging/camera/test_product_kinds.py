from pixelyard.imaging.camera.product_kinds import POSTPROC_KINDS, PRODUCT_KINDS, SINGLE_FRAME_KINDS


def test_the_table_is_what_archives_and_scripts_expect():
    assert list(PRODUCT_KINDS) == ["snap", "timex", "var", "bright", "dark", "rundark"]
    assert [kind.letter for kind in PRODUCT_KINDS.values()] == list("stvbdr")
    assert [kind.epoch_offset_s for kind in PRODUCT_KINDS.values()] == [0, 1, 2, 3, 4, 5]
    assert POSTPROC_KINDS == ("snap", "timex", "var", "bright", "dark")
    assert SINGLE_FRAME_KINDS == ("snap",)
