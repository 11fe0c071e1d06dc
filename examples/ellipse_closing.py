"""Close a noisy picture by a disc, which blunts lines; by adaptive lines, which invent some; and by ellipses."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

clean, output = start(__doc__, skimage.data.camera()[270:490, 200:420])
image = tm.training.gaussian_noise(clean, 0.03)

elements = {
    "a disc of radius 4": tm.disk(4),
    "adaptive lines": tm.adaptive_lines(image, 8),
    "ellipses": tm.ellipses(image, 8),
}
save({"noisy image": image} | {f"closing by {name}": tm.closing(image, e) for name, e in elements.items()}, 4, output)
