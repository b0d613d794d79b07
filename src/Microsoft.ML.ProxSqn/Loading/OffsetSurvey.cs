using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Tells whether the offsets o of a log link are exposures, given where their logarithms belong.</summary>
internal sealed class OffsetSurvey
{
    /// <summary>By how many standard errors the labels must favour a mean in proportion to o over one in proportion to eᵒ.</summary>
    private const double LeastEvidence = 2;

    private bool _isRuledOut,
        _hasFraction;

    // Σωo and Σωeᵒ; then, with the count c = ωy and g = log o − o, Σc, Σcg, Σc², Σc²g and Σc²g².
    private double _exposure,
        _exponential,
        _counts,
        _gains,
        _squares,
        _squareGains,
        _squareGainSquares;

    public double Least { get; private set; } = double.PositiveInfinity;

    public double Greatest { get; private set; } = double.NegativeInfinity;

    /// <summary>
    /// Logarithms are hardly ever all whole numbers, or all between 0 and 1, as months and shares of a year are. For other offsets
    /// the labels decide. Equal offsets do no harm, as they only move the bias.
    /// </summary>
    public bool LooksLikeExposure => !_isRuledOut && Least < Greatest && (!_hasFraction || Greatest <= 1 || LabelsFavourExposure());

    [MethodImpl(Jit.Hot)]
    public void Add(double offset, double label, double weight)
    {
        // No exposure is negative, and nothing happens in none.
        _isRuledOut |= offset < 0 || (offset == 0 && label > 0);
        if (_isRuledOut)
            return;
        (Least, Greatest) = (Math.Min(Least, offset), Math.Max(Greatest, offset));
        _hasFraction |= !double.IsInteger(offset);
        _exposure += weight * offset;
        _exponential += weight * Math.Exp(offset);
        if (label == 0)
            return;
        var (count, gain) = (weight * label, Math.Log(offset) - offset);
        _counts += count;
        _gains += count * gain;
        _squares += count * count;
        _squareGains += count * count * gain;
        _squareGainSquares += count * count * gain * gain;
    }

    /// <summary>
    /// The Poisson log-likelihood ratio of the two models without features is Σc(g − s), for s = log(Σωo/Σωeᵒ). Its variance is
    /// taken from the terms themselves, so the label's units play no part.
    /// </summary>
    private bool LabelsFavourExposure()
    {
        var shift = Math.Log(_exposure / _exponential);
        var variance = _squareGainSquares - 2 * shift * _squareGains + shift * shift * _squares;
        return _gains - shift * _counts > LeastEvidence * Math.Sqrt(variance);
    }
}
