using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Inference;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Inference;

/// <summary>Estimates, standard errors and distributions against R's, from test/reference.</summary>
public class InferenceReferenceTests
{
    private static readonly Reference R = JsonSerializer.Deserialize<Reference>(
        File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "inference.json"))
    );

    public static IEnumerable<object[]> Fits => Cases.Of(R.Fits.Select(fit => (Enum.Parse<LossKind>(fit.Loss), fit.Weighted)));

    /// <summary>R was given repeated rows where these have weights.</summary>
    [Theory]
    [MemberData(nameof(Fits))]
    public void TheTableIsThatOfGlmAndSandwich(LossKind loss, bool weighted)
    {
        var answer = R.Fits.Single(fit => fit.Loss == loss.ToString() && fit.Weighted == weighted);
        var table = Table.Real(loss);
        table = table with
        {
            X = [.. table.X.Select(row => row[..answer.Features])],
            Names = table.Names[..answer.Features],
            Keys = [.. table.Y.Select((_, i) => (double)(i % 37))],
            IsSparse = weighted,
        };
        foreach (
            var (kind, key, errors) in new[]
            {
                (StandardErrorKind.Classical, null, answer.Classical),
                (StandardErrorKind.Robust, null, answer.Robust),
                (StandardErrorKind.Robust, "Key", answer.Clustered),
            }
        )
        {
            var report = table.Infer(
                kind,
                options =>
                {
                    options.SamplingKeyColumnName = key;
                    options.ExampleWeightColumnName = weighted ? "Weight" : null;
                    options.OffsetColumnName = weighted && loss != LossKind.Softmax ? "Offset" : null;
                }
            );
            var rows = report.Biases.Concat(report.Coefficients).OrderBy(row => row.ClassIndex).ToList();
            Expect.Close(errors, rows.Select(row => row.StandardError), 1e-5, unit: 0);
            Expect.Close(answer.Estimates.Zip(errors, (value, error) => value / error), rows.Select(row => row.Statistic), 1e-5);
            Expect.Close(answer.Fit, [report.Deviance, report.NullDeviance, report.Aic, report.Bic, report.Dispersion], 1e-7);
            Assert.Equal(key is null ? null : 37, report.NumberOfClusters);
            if (kind == StandardErrorKind.Classical)
                Expect.Close(answer.PValues, rows.Select(row => row.PValue), 1e-3, unit: 1e-300);
        }
    }

    [Fact]
    public void TailsAndQuantilesAreRs()
    {
        Expect.Close(R.Tails.Select(row => row[2]), R.Tails.Select(row => Distributions.TwoSidedTail(row[1], row[0])), 1e-7, unit: 0);
        Expect.Close(R.Tails.Select(row => row[3]), R.Tails.Select(row => Distributions.CriticalValue(0.05, row[0])), 1e-7);
        Expect.Close(R.LogGammas.Select(row => row[1]), R.LogGammas.Select(row => Distributions.LogGamma(row[0])), 1e-11);
    }

    [Fact]
    public void TweediesDensityIsMgcvs() =>
        Expect.Close(
            R.Densities.Select(row => row[3]),
            R.Densities.Select(row => Family.Tweedie(row[1]).Saturated(row[0], 1, row[2])),
            1e-7
        );

    private sealed record Reference(Answer[] Fits, double[][] Tails, double[][] LogGammas, double[][] Densities);

    private sealed record Answer(
        string Loss,
        int Features,
        bool Weighted,
        double[] Estimates,
        double[] Classical,
        double[] Robust,
        double[] Clustered,
        double[] PValues,
        double[] Fit
    );
}
