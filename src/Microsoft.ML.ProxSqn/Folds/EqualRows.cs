using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>What rows with equal features are to each other.</summary>
internal enum Kinship
{
    /// <summary>Copies, or records of one subject. A model that saw one would know the others, so they share a fold.</summary>
    Related,

    /// <summary>Separate observations that happen to look alike, as in one level of a category. Each gets its own fold.</summary>
    Independent,

    /// <summary>Such observations, counted up into weighted rows. Every fold gets a part of each weight.</summary>
    Counted,
}

/// <summary>Tells rows that are equal by chance from those that are equal because they are related.</summary>
internal sealed class EqualRows
{
    /// <summary>Features that depend on each other make a combination this much commoner than their own frequencies suggest.</summary>
    private const double Dependence = 8;

    /// <summary>So many rows with the same features and differing labels are replicates of a design, rather than one subject's visits.</summary>
    private const int Replicates = 20;

    private readonly Dictionary<long, long> _rowsByValue = [];
    private readonly HashSet<int> _hasOtherValues = [];
    private readonly LabelDomain _domain;
    private readonly double _sampledRows,
        _allRows;

    public EqualRows(Cell[] cells, double sampledShare, LabelDomain domain)
    {
        _domain = domain;
        foreach (var cell in cells)
        {
            _sampledRows += cell.Rows;
            foreach (var entry in cell.Features)
            {
                CollectionsMarshal.GetValueRefOrAddDefault(_rowsByValue, ValueKey(entry), out _) += cell.Rows;
                if (entry.Value != 1)
                    _hasOtherValues.Add(entry.Feature);
            }
        }
        _allRows = _sampledRows / sampledShare;
    }

    public Kinship Of(Cell cell)
    {
        if (IsTable(cell) && HasOwnIndicator(cell))
            return Kinship.Counted;
        if (cell.Rows == 1 || IsTable(cell))
            return Kinship.Related;

        // How many rows would have these values if the features were drawn independently.
        var expected = _allRows;
        foreach (var entry in cell.Features)
            expected *= _rowsByValue[ValueKey(entry)] / _sampledRows;
        var areReplicates = cell.LowestLabel < cell.HighestLabel && (cell.Rows >= Replicates || HasOwnIndicator(cell));
        return Dependence * expected >= cell.Rows || areReplicates ? Kinship.Independent : Kinship.Related;
    }

    /// <summary>Whether any cell needs judging. If none does, the features' frequencies are not worth counting.</summary>
    public static bool MayMatter(Cell[] cells) => Array.Exists(cells, cell => cell.Rows > 1 || cell.Weight > 1);

    private static long ValueKey((int Feature, float Value) entry) =>
        (long)SplitMix.At((ulong)entry.Feature << 32, BitConverter.SingleToUInt32Bits(entry.Value));

    /// <summary>Whether the cell's rows are counts of outcomes: a share, or at most a row for each class, with the counts as weights.</summary>
    private bool IsTable(Cell cell) =>
        cell.Weight > 2 * cell.Rows
        && _domain switch
        {
            LabelDomain.Binary or LabelDomain.Share => cell.Rows <= 2 && cell.LowestLabel < 1 && cell.HighestLabel > 0,
            LabelDomain.Classes => cell.LowestLabel < cell.HighestLabel && cell.Rows <= cell.HighestLabel - cell.LowestLabel + 1,
            _ => false,
        };

    /// <summary>Whether a one-hot feature names this cell alone, so that its effect is wanted and no other cell can teach it.</summary>
    private bool HasOwnIndicator(Cell cell) =>
        Array.Exists(cell.Features, entry => !_hasOtherValues.Contains(entry.Feature) && _rowsByValue[ValueKey(entry)] == cell.Rows);
}
