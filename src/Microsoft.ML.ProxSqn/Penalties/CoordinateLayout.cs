using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>How weights are numbered: output k of column j is coordinate j·stride + k.</summary>
/// <param name="Outputs">1, or the number of classes.</param>
/// <param name="Stride">The outputs, padded to whole vectors if there are several.</param>
internal readonly record struct CoordinateLayout(int Outputs, int Stride)
{
    [MethodImpl(Jit.Inline)]
    public int Coordinate(int column, int output) => column * Stride + output;

    [MethodImpl(Jit.Inline)]
    public (int Column, int Output) Split(int coordinate) => Stride == 1 ? (coordinate, 0) : Math.DivRem(coordinate, Stride);
}
