"""ε-strong paths: each row shows one path twice, before and after refining it. Writes rbm_paths.png."""

from matplotlib.figure import Figure

from mcpde_rbm import RBM, LayeredBrownian, StrongRBM, WaveletBrownian

model = RBM(drift=[-1, 0], covariance=[[1, 0], [0, 1]], reflection=[[1, 0], [-1, 1]], start=[1.5, 0])
paths = {
    "intersection layers": (LayeredBrownian(seed=1), 0.5, 0.1),
    "wavelets": (WaveletBrownian(seed=1), 1.0, 0.2),
    "two queues in tandem": (StrongRBM(model, LayeredBrownian(2, horizon=2, seed=1)), 1.0, 0.2),
}
figure = Figure((10, 8), layout="constrained")
for axes, (name, (path, *tolerances)) in zip(figure.subplots(3, 2, sharey="row"), paths.items(), strict=True):
    for axis, tolerance in zip(axes, tolerances, strict=True):
        path.refine(tolerance).plot(axis)
        title = f"{name}: {len(path.times) - 1:,} pieces, error at most {path.error:.2g}"
        axis.set_title(title, fontsize=10)
        print(title)
figure.savefig("rbm_paths.png")
