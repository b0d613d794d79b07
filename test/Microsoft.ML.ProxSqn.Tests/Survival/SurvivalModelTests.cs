using System.Globalization;
using System.Xml.Linq;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using OxyPlot.Series;

namespace ProxSqn.Tests.Survival;

/// <summary>What can be done with a fitted Cox model.</summary>
public class SurvivalModelTests
{
    private readonly MLContext _context = new(seed: 1);

    [Fact]
    public void CurvesSurviveSavingTwiceAndMLNetAloneScoresTheFile()
    {
        using var folder = new TemporaryFolder();
        var data = Veterans();
        ITransformer fresh = Trainer().Fit(data),
            loaded = fresh;
        for (var round = 0; round < 2; round++)
        {
            _context.Model.Save(loaded, data.Schema, folder[$"{round}.zip"]);
            loaded = _context.Model.Load(folder[$"{round}.zip"], out _);
        }
        Assert.Equal(["squamous", "smallcell", "adeno", "large"], loaded.GetBaselineSurvival().Select(curve => curve.Stratum));
        Assert.Equal(fresh.PredictSurvival(data).Select(curve => curve.At(90)), loaded.PredictSurvival(data).Select(curve => curve.At(90)));

        using (var file = File.Create(folder["1.idv"]))
            _context.Data.SaveAsBinary(data, file);
        Assert.Equal(
            [string.Join(' ', fresh.Scores(data).Select(score => score.ToString("R", CultureInfo.InvariantCulture)))],
            Outside.Dotnet("StockScorer", [folder["1"]])
        );
    }

    [Fact]
    public void TheReleasedModelGivesItsRecordedScoreAndSurvival()
    {
        var path = Path.Combine(Outside.Root, "test", "models", "ProxSqnCoxRegression.zip");
        var curves = _context.Model.Load(path, out _).PredictSurvival(Veterans()).ToList();
        Expect.Close(
            [-2.627362, 0.688098, -3.156569, 0.849452],
            [curves[0].Score, curves[0].At(90), curves[60].Score, curves[60].At(90)],
            1e-5
        );
    }

    [Fact]
    public void OnnxRuntimeGivesTheSameScore()
    {
        var (table, data) = (Cohorts.Veterans(), Cohorts.Veterans().SurvivalView(_context));
        var model = table.CoxModel(options => options.StrataColumnName = "Key");
        using var onnx = new MemoryStream();
        _context.Model.ConvertToOnnx(model, _context.Data.LoadFromEnumerable([new Patient(table.X[0])]), onnx, "Score");
        using var session = new InferenceSession(onnx.ToArray());
        using var outputs = session.Run([
            NamedOnnxValue.CreateFromTensor("Features", new DenseTensor<float>(table.X[0], [1, table.Width])),
        ]);
        Expect.Close(model.Scores(data)[0], outputs.Single().AsEnumerable<float>().Single(), 1e-5);
    }

    [Fact]
    public void EveryCornerOfTheSearchSpaceFits()
    {
        var space = new AttributeSpace<ProxSqnCoxRegressionTrainer.Options>();
        var data = Cohorts.Veterans().SurvivalView(_context);
        for (var bits = 0; bits < 1 << space.Names.Count; bits++)
        {
            var options = space.At([.. space.Names.Select((_, i) => (double)(bits >> i & 1))]);
            var report = _context.Regression.Trainers.ProxSqnCoxRegression(options).Fit(data).GetTrainingReport();
            Assert.True(report is { Converged: true, Coefficients.Count: > 0, Path: null }, report.ToString());
        }
    }

    [Fact]
    public void AKeyNamesItsStratumAsItsValueDoesAndANewStratumIsNamed()
    {
        var data = Veterans();
        var keyed = _context
            .Transforms.Conversion.MapValueToKey(
                "CellType",
                keyOrdinality: Microsoft.ML.Transforms.ValueToKeyMappingEstimator.KeyOrdinality.ByValue
            )
            .Append(Trainer())
            .Fit(data);
        Assert.Equal(
            Trainer().Fit(data).PredictSurvival(data).Select(curve => (curve.Stratum, curve.MedianTime)),
            keyed.PredictSurvival(data).Select(curve => (curve.Stratum, curve.MedianTime))
        );

        var partial = Trainer().Fit(_context.Data.TakeRows(data, 30));
        Expect.Error<ArgumentException>(() => _ = partial.PredictSurvival(data).Count(), "'CellType' holds 'adeno' in row 46");
        Expect.Error<ArgumentException>(
            () => partial.PredictSurvival(_context.Transforms.DropColumns("CellType").Fit(data).Transform(data)),
            "'CellType' is not in the data"
        );
        Expect.Error<InvalidOperationException>(
            () => _context.Regression.Trainers.ProxSqn("Days").Fit(data).GetBaselineSurvival(),
            "no baseline hazard"
        );
    }

    [Fact]
    public void ACurveIsAStairWhereverTheFeaturesLie()
    {
        var table = Cohorts.Veterans();
        var far = table with { X = [.. table.X.Select(row => row.Select(value => value + 30_000).ToArray())] };
        SurvivalCurve First(Table rows) =>
            rows.CoxModel(options => options.L1Regularization = 0.05).PredictSurvival(rows.SurvivalView(_context)).First();
        var curve = First(table);
        Expect.Close(curve.Times.Select(curve.At), curve.Times.Select(First(far).At), 1e-3);
        Assert.Equal(
            [1, curve.At(1), curve.At(curve.Times[^1]), double.NaN],
            [curve.At(0.99), curve.At(1.99), curve.At(1e9), curve.At(double.NaN)]
        );
        Assert.Equal(curve.Times.First(time => curve.At(time) <= 0.5), curve.MedianTime);
        Expect.Close(curve.At(3) * curve.At(3), curve.ForScore(curve.Score + Math.Log(2)).At(3), 1e-12);
        Assert.True(curve.ForScore(double.NaN) is { MedianTime: null } unknown && double.IsNaN(unknown.At(0)));
    }

    [Fact]
    public void ConcordanceCountsEveryComparablePair()
    {
        var random = new Random(1);
        var rows = Enumerable
            .Range(0, 400)
            .Select(i => new Scored(
                random.Next(20),
                random.Next(3) > 0,
                i == 7 ? float.NaN : random.Next(30),
                random.Next(5),
                random.Next(4)
            ))
            .ToList();
        var pairs = (
            from a in rows
            from b in rows
            where a.Event && a.Site == b.Site && (a.Label < b.Label || (a.Label == b.Label && !b.Event)) && !float.IsNaN(a.Score + b.Score)
            select (Weight: (double)a.Weight * b.Weight, Credit: (1 + Math.Sign(a.Score - b.Score)) / 2.0)
        ).ToList();
        double Evaluate(IEnumerable<Scored> some) =>
            _context.Regression.EvaluateConcordance(
                _context.Data.LoadFromEnumerable(some),
                strataColumnName: "Site",
                exampleWeightColumnName: "Weight"
            );
        Expect.Close(pairs.Sum(pair => pair.Weight * pair.Credit) / pairs.Sum(pair => pair.Weight), Evaluate(rows), 1e-12);
        Expect.Error<InvalidOperationException>(() => Evaluate(rows.Where(row => !row.Event)), "no pair to compare");
        Expect.Error<InvalidOperationException>(() => Evaluate([]), "no pair to compare");
    }

    [Fact]
    public void ThePlotShowsTheCurvesAndKeepsNamesAsText()
    {
        using var folder = new TemporaryFolder();
        var curves = Trainer().Fit(Veterans()).PredictSurvival(Veterans()).ToList();
        var plot = curves[..2].PlotSurvival(["<script>a_{1}\u001b", "b"]);
        Assert.Equal(curves[0].At(1e9), ((LineSeries)plot.Series[0]).Points[^1].Y);
        plot.SaveSvg(folder["curves.svg"]);
        Assert.Contains(
            XDocument.Load(folder["curves.svg"]).Descendants(),
            element => element.Value.StartsWith("<script>a_", StringComparison.Ordinal)
        );
        Assert.Equal(110, curves.PlotSurvival().Series.Count);
        Expect.Error<ArgumentException>(() => curves.PlotSurvival(["one"]), "one name for each curve");
    }

    private ProxSqnCoxRegressionTrainer Trainer() =>
        _context.Regression.Trainers.ProxSqnCoxRegression(
            new ProxSqnCoxRegressionTrainer.Options
            {
                LabelColumnName = "Days",
                EventColumnName = "Died",
                StrataColumnName = "CellType",
                L1Regularization = 0.02,
            }
        );

    private IDataView Veterans() => SampleData.LoadVeterans(_context);

    private sealed record Patient([property: VectorType(5)] float[] Features);

    private sealed record Scored(int Label, bool Event, float Score, int Site, float Weight);
}
