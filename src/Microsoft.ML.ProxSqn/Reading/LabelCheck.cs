using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Reading;

/// <summary>Holds one read's labels to the loss's domain, and turns a binary −1 into 0.</summary>
internal sealed class LabelCheck(string column, LabelDomain domain)
{
    private readonly double _lowest = domain switch
    {
        LabelDomain.Real => -float.MaxValue,
        LabelDomain.Positive => double.Epsilon,
        _ => 0,
    };
    private readonly bool _isBinary = domain is LabelDomain.Binary or LabelDomain.Share;

    // Whether negative rows have come as −1, and as 0 or a share. Both together would be three classes.
    private bool _hasMinusOne,
        _hasZero;

    [MethodImpl(Jit.Inline)]
    public double Admit(double label, long row)
    {
        if (!_isBinary)
            return label >= _lowest && label <= float.MaxValue ? label : throw Outside(label, row);

        _hasMinusOne |= label == -1;
        _hasZero |= label * label != 1;
        var share = label == -1 ? 0 : label;
        var isAllowed = domain == LabelDomain.Share ? share is >= 0 and <= 1 : share * share == share;
        return isAllowed && !(_hasMinusOne && _hasZero) ? share : throw Outside(label, row);
    }

    private ArgumentException Outside(double label, long row)
    {
        var cure = domain switch
        {
            _ when _isBinary =>
                $"binary labels must be 0 or 1, or else -1 or 1{(domain == LabelDomain.Share ? ", or shares from 0 to 1" : "")}. "
                    + "For more than two classes, use mlContext.MulticlassClassification.Trainers.ProxSqnMaximumEntropy. For two, map them first, "
                    + $"for example with mlContext.Transforms.Conversion.MapValue(\"{column}\", new Dictionary<float, bool> {{ [1] = false, [2] = true }}).",
            _ when Math.Abs(label) > float.MaxValue => "ML.NET's scores are Singles, which cannot hold it. Rescale the label.",
            LabelDomain.Positive =>
                "Gamma regression needs labels above 0. Use a Power below 2, which allows zeros, or drop such rows with "
                    + $"mlContext.Data.FilterRowsByColumn(data, \"{column}\", lowerBound: float.Epsilon).",
            _ => "this loss needs labels of 0 or more. "
                + $"Use ProxSqn, or drop such rows with mlContext.Data.FilterRowsByColumn(data, \"{column}\", lowerBound: 0).",
        };
        return new ArgumentException(
            string.Create(CultureInfo.InvariantCulture, $"The label column '{column}' holds {label:G7} in row {row:N0}, but {cure}")
        );
    }
}
