import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same


def test_only_the_neighbourhoods_are_painted():
    image = torch.full((20, 20), 100, dtype=torch.uint8)
    element = tm.regse(image, 25)
    picture = tm.viz.draw_neighborhoods(image, element, [(4, 4), (14, 12)])
    assert_same((picture != 100).any(0), element.mask((4, 4)) | element.mask((14, 12)))
    assert picture[:, 4, 4].tolist() == [255] * 3
    assert picture[:, 4, 5].tolist() != picture[:, 14, 13].tolist()
    assert_same(tm.viz.draw_neighborhoods(image / 255, element, [(4, 4), (14, 12)]), picture)
    with pytest.raises(ValueError, match="one plane"):
        tm.viz.draw_neighborhoods(image[:5], element, [])
