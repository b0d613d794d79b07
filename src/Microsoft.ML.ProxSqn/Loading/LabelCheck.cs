using System.Globalization;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Holds one view's labels, on all ranks, to the loss's domain, and turns a binary −1 into 0.</summary>
internal sealed class LabelCheck(string column, LabelDomain domain)
{
    private readonly double _lowest = domain switch
    {
        LabelDomain.Real or LabelDomain.Numbers or LabelDomain.Survival => -float.MaxValue,
        LabelDomain.Positive => double.Epsilon,
        _ => 0,
    };
    private readonly bool _isBinary = domain is LabelDomain.Binary or LabelDomain.Share;

    // The first negative row that came as −1, and the first as 0 or a share. Both together would be three classes.
    private Cell _minusOne,
        _zero;

    [MethodImpl(Jit.Inline)]
    public double Admit(double label, long row)
    {
        if (!_isBinary)
            return label >= _lowest && label <= float.MaxValue ? label : throw Outside(new Cell(label, row));

        var share = label == -1 ? 0 : label;
        if (!(domain == LabelDomain.Share ? share is >= 0 and <= 1 : share * share == share))
            throw Outside(new Cell(label, row));
        if ((label == -1 & !_minusOne.Exists) | (label * label != 1 & !_zero.Exists))
            Note(new Cell(label, row));
        return share;
    }

    /// <summary>Once the rows are read, throws the same error on every rank if some have −1 and others 0.</summary>
    public void CompareRanks(Cluster? cluster)
    {
        if (cluster is null || !_isBinary)
            return;
        var mine = _minusOne.Exists ? _minusOne : _zero;
        var kinds = cluster.ShareLengths(
            _minusOne.Exists ? 1
            : _zero.Exists ? 2
            : 0
        );
        var (one, other) = (Array.IndexOf(kinds, 1), Array.IndexOf(kinds, 2));
        if (one < 0 || other < 0)
            return;
        var cells = Array.ConvertAll(cluster.Share(MemoryMarshal.AsBytes([mine])), bytes => MemoryMarshal.Read<Cell>(bytes));
        var (first, second) = (Math.Min(one, other), Math.Max(one, other));
        throw Outside(cells[second], $" on rank {second}, and {cells[first]} on rank {first}");
    }

    private void Note(Cell cell)
    {
        if ((cell.Label == -1 ? _zero : _minusOne).Exists)
            throw Outside(cell);
        (cell.Label == -1 ? ref _minusOne : ref _zero) = cell;
    }

    private ArgumentException Outside(Cell cell, string context = "")
    {
        var cure = domain switch
        {
            _ when _isBinary =>
                $"binary labels must be 0 or 1, or else -1 or 1{(domain == LabelDomain.Share ? ", or shares from 0 to 1" : "")}. "
                    + "For more than two classes, use mlContext.MulticlassClassification.Trainers.ProxSqnMaximumEntropy. For two, map them first, "
                    + $"for example with mlContext.Transforms.Conversion.MapValue(\"{column}\", new Dictionary<float, bool> {{ [1] = false, [2] = true }}).",
            _ when Math.Abs(cell.Label) > float.MaxValue => "ML.NET's scores are Singles, which cannot hold it. Rescale the label.",
            LabelDomain.Positive =>
                "Gamma regression needs labels above 0. Use a Power below 2, which allows zeros, or drop such rows with "
                    + $"mlContext.Data.FilterRowsByColumn(data, \"{column}\", lowerBound: float.Epsilon).",
            _ => "this loss needs labels of 0 or more. "
                + $"Use ProxSqn, or drop such rows with mlContext.Data.FilterRowsByColumn(data, \"{column}\", lowerBound: 0).",
        };
        return new ArgumentException($"The label column '{column}' holds {cell}{context}, but {cure}");
    }

    /// <summary>A label and its place. Rows count from 1.</summary>
    private readonly record struct Cell(double Label, long Row)
    {
        public bool Exists => Row > 0;

        public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Label:G7} in row {Row:N0}");
    }
}
