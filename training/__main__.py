"""Train the network and write it as ONNX. A run that is stopped resumes from its checkpoint."""

import argparse
import copy
import pickle
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from training.layouts import Layout, layout
from training.looks import example
from training.network import UNet
from training.quantise import quantise
from training.rewrite import rewrite

_BATCH, _CROP = 8, 112
# After this many steps come more of what is learnt slowest: overlaps, and noise that looks like spots.
_EASY_STEPS = 3500
# Of the losses of body, depth, core and overlap.
_LOSS_WEIGHTS = torch.tensor([1.3, 2.0, 1.5, 1.5]).reshape(1, 4, 1, 1)
# Overlaps are rare, and would otherwise never be learnt.
_POSITIVE_WEIGHTS = torch.tensor([1.0, 1.0, 1.0, 2.0]).reshape(4, 1, 1)


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised by Newton-Schulz steps (Jordan and others 2024), for convolution kernels.

    Torch's own takes only matrices, and works in bfloat16, which is slow on most CPUs.
    """

    def __init__(self, kernels: list[nn.Parameter], lr: float, decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            momentum.lerp_(kernel.grad, 0.1)
            update = kernel.grad.lerp(momentum, 0.9).reshape(len(kernel), -1)
            update /= update.norm() + 1e-12
            for _ in range(5):
                gram = update @ update.T
                update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
            kernel.mul_(1 - group["lr"] * group["decay"]).sub_(
                update.reshape(kernel.shape), alpha=group["lr"]
            )


def _layouts(work: Path, seed: int, count: int) -> list[Layout]:
    store = work / f"layouts_{seed}_{count}.pickle"
    if not store.exists():
        store.write_bytes(pickle.dumps([layout(seed, index) for index in range(count)]))
    return pickle.loads(store.read_bytes())


def _batch(layouts: list[Layout], seed: int, step: int) -> list[Tensor]:
    rng = np.random.default_rng([seed, step, 1])
    chosen, hard = [layouts[index] for index in rng.integers(len(layouts), size=_BATCH)], step > _EASY_STEPS
    if hard and step % 2:
        heaps = [scene for scene in layouts if scene.kind == "heap"]
        chosen[0] = heaps[rng.integers(len(heaps))]
    examples = [example(rng, scene, _CROP, hard=hard) for scene in chosen]
    parts = (torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True))
    return [part.contiguous(memory_format=torch.channels_last) for part in parts]


def _export(network: nn.Module, path: Path) -> None:
    model = nn.Sequential(copy.deepcopy(network), nn.Sigmoid()).eval()
    sides = {2: "height", 3: "width"}
    torch.onnx.export(
        model,
        (torch.zeros(1, 1, 64, 64),),
        path,
        input_names=["image"],
        output_names=["maps"],
        dynamic_axes={"image": sides, "maps": sides},
        opset_version=17,
        dynamo=False,
    )


def train(output: Path, work: Path, seed: int, steps: int, scenes: int) -> None:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    work.mkdir(parents=True, exist_ok=True)
    layouts = _layouts(work, seed, scenes)
    network = UNet().to(memory_format=torch.channels_last)
    hidden = {
        name: value for name, value in network.named_parameters() if value.ndim == 4 and "head" not in name
    }
    rest = [value for name, value in network.named_parameters() if name not in hidden]
    rates = (0.012, 0.004)
    optimisers = (
        Muon(list(hidden.values()), rates[0], 0.03),
        torch.optim.AdamW(rest, rates[1], weight_decay=0),
    )
    parts, checkpoint, first = (network, *optimisers), work / f"checkpoint_{seed}_{steps}.pt", 0
    if checkpoint.exists():
        first, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    losses, start = [], time.monotonic()
    for step in range(first + 1, steps + 1):
        for optimiser, rate in zip(optimisers, rates, strict=True):
            optimiser.param_groups[0]["lr"] = rate * min(step / 50, 1, 1.4 * (1 - step / steps) + 0.005)
        images, maps, weights = _batch(layouts, seed, step)
        loss = nn.functional.binary_cross_entropy_with_logits(
            network(images), maps, weights * _LOSS_WEIGHTS, pos_weight=_POSITIVE_WEIGHTS
        )
        network.zero_grad()
        loss.backward()
        for optimiser in optimisers:
            optimiser.step()
        losses.append(loss.item())
        if step % 250 == 0 or step == steps:
            print(f"step {step}: loss {np.mean(losses):.4f}, {time.monotonic() - start:.0f} s", flush=True)
            losses.clear()
            torch.save([step, *(part.state_dict() for part in parts)], checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            _export(network, work / "latest.onnx")
    _export(network, work / "latest.onnx")
    quantise(work / "latest.onnx", output, seed)
    rewrite(output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--work", type=Path, default=Path("build/model"), help="for checkpoints")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=10000)
    parser.add_argument("--scenes", type=int, default=2400, help="how many layouts to draw")
    train(**vars(parser.parse_args()))
