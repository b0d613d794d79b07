using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>What can make a row unusable.</summary>
internal enum RowFault
{
    Label,
    Weight,
    Offset,
    Feature,
}

/// <summary>Counts the rows that each column, and each slot of the features, has made unusable.</summary>
internal sealed class SkippedRows
{
    private readonly long[] _byColumn = new long[(int)RowFault.Feature];
    private Dictionary<int, long>? _bySlot;

    public void Add(double label, double weight, double offset)
    {
        _byColumn[(int)RowFault.Label] += double.IsFinite(label) ? 0 : 1;
        _byColumn[(int)RowFault.Weight] += double.IsFinite(weight) && weight > 0 ? 0 : 1;
        _byColumn[(int)RowFault.Offset] += double.IsFinite(offset) ? 0 : 1;
    }

    public void AddFeature(int slot) => CollectionsMarshal.GetValueRefOrAddDefault(_bySlot ??= [], slot, out _)++;

    /// <summary>The first of those that spoiled the most rows. Its rows are 0 if none was skipped.</summary>
    public (RowFault Fault, int Slot, long Rows) Worst()
    {
        var most = _byColumn.Max();
        var worst = (Fault: (RowFault)Array.IndexOf(_byColumn, most), Slot: -1, Rows: most);
        foreach (var (slot, rows) in _bySlot ?? [])
        {
            if (rows > worst.Rows || (rows == worst.Rows && slot < worst.Slot))
                worst = (RowFault.Feature, slot, rows);
        }
        return worst;
    }
}
