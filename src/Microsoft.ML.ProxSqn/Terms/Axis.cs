using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>Some sides of a variable, and the fewest cells that its codes can be merged into without blurring any of them.</summary>
internal sealed class Axis
{
    /// <param name="number">Its place among the axes of its basis.</param>
    /// <param name="variable">The variable's column.</param>
    /// <param name="sides">The sides.</param>
    public Axis(int number, int variable, Side[] sides)
    {
        (Number, Variable, Sides) = (number, variable, sides);
        var begins = new bool[CellOf.Length + 1];
        foreach (var side in sides)
            begins[side.First] = begins[side.Last + 1] = true;
        for (var code = 1; code < CellOf.Length; code++)
            CellOf[code] = (byte)(CellOf[code - 1] + (begins[code] ? 1 : 0));
        Ranges = Array.ConvertAll(sides, side => ((int)CellOf[side.First], CellOf[side.Last] + 1, side.IsNegated));
    }

    public int Number { get; }

    public int Variable { get; }

    public Side[] Sides { get; }

    public byte[] CellOf { get; } = new byte[byte.MaxValue + 1];

    public int Cells => CellOf[^1] + 1;

    /// <summary>The cells of each side.</summary>
    public (int First, int End, bool IsNegated)[] Ranges { get; }

    /// <summary>Whether a side and the next one in the list differ by just one cut.</summary>
    [MethodImpl(Jit.Inline)]
    public bool AdjoinsNext(int side) =>
        side >= 0
        && side + 1 < Sides.Length
        && Sides[side].Kind == SideKind.Cut
        && Sides[side + 1].Kind == SideKind.Cut
        && Sides[side].IsNegated == Sides[side + 1].IsNegated;

    /// <summary>From sums by cell, those by side. Each is <paramref name="length"/> numbers. The scratch has room for one cell more.</summary>
    [MethodImpl(Jit.Hot)]
    public void SumSides(ReadOnlySpan<double> byCell, int length, Span<double> scratch, Span<double> bySide)
    {
        var all = Cells * length;
        scratch[..length].Clear();
        for (var at = 0; at < all; at++)
            scratch[at + length] = scratch[at] + byCell[at];
        for (var side = 0; side < Ranges.Length; side++)
        {
            var (first, end, isNegated) = Ranges[side];
            if (length == 1)
            {
                bySide[side] = isNegated ? scratch[all] - scratch[end] + scratch[first] : scratch[end] - scratch[first];
                continue;
            }
            var sums = bySide.Slice(side * length, length);
            scratch.Slice(isNegated ? all : end * length, length).CopyTo(sums);
            if (isNegated && end < Cells)
                Vectors.AddScaled(-1, scratch.Slice(end * length, length), sums);
            else if (isNegated)
                sums.Clear();
            Vectors.AddScaled(isNegated ? 1 : -1, scratch.Slice(first * length, length), sums);
        }
    }

    /// <summary>The cells at which a side's indicator changes, and by how much.</summary>
    [MethodImpl(Jit.Hot)]
    public Span<(int Cell, int Change)> Edges(int side, Span<(int Cell, int Change)> room)
    {
        var ((first, end, isNegated), count) = (Ranges[side], 0);
        room[count++] = (first, isNegated ? -1 : 1);
        if (end < Cells)
            room[count++] = (end, isNegated ? 1 : -1);
        if (isNegated)
            room[count++] = (0, 1);
        return room[..count];
    }
}
