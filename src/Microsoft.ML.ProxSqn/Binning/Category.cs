namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>Slots of which no row has more than one. Code 0 is a row with none of them, and level l has code l + 1.</summary>
/// <param name="slots">Each level's slot.</param>
/// <param name="heights">The value that each has where it is not 0.</param>
/// <param name="shares">The share of the rows that each has.</param>
internal sealed class Category(int[] slots, float[] heights, double[] shares) : Variable
{
    /// <summary>The rows without a rarer level are nearly all rows, so corners on them would only repeat steps.</summary>
    private const double WorthNegating = 0.125;

    public int[] Slots => slots;

    public float[] Heights => heights;

    public override Side[] Plain => [.. Enumerable.Range(0, slots.Length).Select(Level)];

    public override Side[] Steps(int cuts) => [];

    public override Side[] CornerSides(int cuts)
    {
        var commonest = Enumerable.Range(0, slots.Length).OrderByDescending(level => shares[level]).Take(2 * cuts).Order().ToList();
        return
        [
            .. commonest.Select(Level),
            .. commonest.Where(level => slots.Length > 2 && shares[level] >= WorthNegating).Select(level => Level(level).Negated),
        ];
    }

    public override int SlotOf(Side side) => slots[side.First - 1];

    private static Side Level(int level) => new(SideKind.Level, (byte)(level + 1), (byte)(level + 1));
}
