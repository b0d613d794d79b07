using System.Xml.Linq;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests.Shapes;

/// <summary>A model with shapes as ML.NET's own transforms: its scores, its file, and what can be read from it.</summary>
public class ShapeScoringTests
{
    private readonly MLContext _context = new(seed: 1);

    public static TheoryData<LossKind> Losses => [LossKind.Squared, LossKind.Poisson, LossKind.Hinge, LossKind.Logistic, LossKind.Softmax];

    [Theory]
    [MemberData(nameof(Losses))]
    public void ScoresAreThoseThatWereFittedAndTheSumOfTheShapes(LossKind loss)
    {
        var table = Bent.Table(loss, 1000);
        var model = table.SolveShapes();
        var report = model.GetTrainingReport();
        Expect.Close(report.TrainingLoss, model.MeanLoss(table), 1e-5, report.NullTrainingLoss);

        var (odd, shapes) = (Odd(table, float.PositiveInfinity, float.NegativeInfinity), model.GetShapes());
        var sums = odd.X.Select(row =>
            report
                .Shapes!.Baselines.Select(
                    (baseline, k) => baseline + shapes.Where(shape => shape.ClassIndex == k).Sum(shape => shape.GetValue(row))
                )
                .ToArray()
        );
        foreach (var rows in new[] { odd, odd with { IsSparse = true } })
            Expect.Close(sums.SelectMany(Centered), model.Margins(rows).SelectMany(Centered), 1e-4);

        static IEnumerable<double> Centered(double[] z) => z.Select(margin => margin - (z.Length > 1 ? z.Average() : 0));
    }

    [Fact]
    public void BeyondTheTrainingRangeTheScoreIsThatAtItsEnd()
    {
        var table = Bent.Table(LossKind.Squared, 1000);
        var (model, rows) = (table.SolveShapes(), table.Slice(0, 10));
        for (var slot = 0; slot < 6; slot++)
        {
            var values = table.X.Select(row => row[slot]).Where(float.IsFinite).ToList();
            Expect.Close(
                model.Margins(rows.With(slot, values.Max())).Select(z => z[0]),
                model.Margins(rows.With(slot, 3e38f)).Select(z => z[0]),
                1e-4
            );
            Expect.Close(
                model.Margins(rows.With(slot, values.Min())).Select(z => z[0]),
                model.Margins(rows.With(slot, -1e9f)).Select(z => z[0]),
                1e-4
            );
        }

        // A feature that never was missing counts as its median.
        Expect.Close(
            model.Margins(rows.With(2, table.X.Select(row => row[2]).Order().ElementAt(500))).Select(z => z[0]),
            model.Margins(rows.With(2, float.NaN)).Select(z => z[0]),
            1e-4
        );
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void ALoadedModelKeepsItsShapesAndScoresTheSameInOnnx(LossKind loss)
    {
        var table = Bent.Table(loss, 600);
        var (model, odd) = (table.SolveShapes(), Odd(table));
        var loaded = Reloaded(Reloaded(model, table), table);
        Assert.Equal(
            model.GetShapes().Select(shape => (shape.ToString(), shape.Values[0], shape.Slope)),
            loaded.GetShapes().Select(shape => (shape.ToString(), shape.Values[0], shape.Slope))
        );

        var input = _context.Transforms.SelectColumns("Features").Fit(odd.View(_context)).Transform(odd.View(_context));
        using var onnx = new MemoryStream();
        _context.Model.ConvertToOnnx(loaded, input, onnx, "Score");
        using var session = new Microsoft.ML.OnnxRuntime.InferenceSession(onnx.ToArray());
        var scores = odd.X.SelectMany(row =>
        {
            using var outputs = session.Run([NamedOnnxValue.CreateFromTensor("Features", new DenseTensor<float>(row, [1, row.Length]))]);
            return outputs.Single().AsEnumerable<float>().Select(score => (double)score).ToList();
        });
        Expect.Close(model.Scores(input).Select(score => (double)score), scores, 1e-4);
    }

    [Fact]
    public void AProcessWithoutTheLibraryScoresIt()
    {
        var table = Bent.Table(LossKind.Logistic, 600);
        var (model, rows) = (table.SolveShapes(), Odd(table).View(_context));
        using var folder = new TemporaryFolder();
        _context.Model.Save(model, rows.Schema, folder["shapes.zip"]);
        using (var file = File.Create(folder["shapes.idv"]))
            _context.Data.SaveAsBinary(rows, file);
        Assert.Equal(
            model.Scores(rows),
            Outside
                .Dotnet("StockScorer", [folder["shapes"]])
                .Single()
                .Split(' ')
                .Select(text => float.Parse(text, System.Globalization.CultureInfo.InvariantCulture))
        );
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void AnExposureMultipliesTheScoreInEitherOrder(bool shapesFirst)
    {
        var (rates, random) = (Bent.Table(LossKind.Squared, 1500), new Random(1));
        var table = rates with
        {
            Loss = LossKind.Poisson,
            Keys = [.. rates.Y.Select((_, i) => 1.0 + i % 4)],
            Y = [.. rates.Y.Select((z, i) => random.Poisson(Math.Exp(z) * (1 + i % 4)))],
        };
        var trainer = _context.Regression.Trainers.ProxSqnPoissonRegression(
            new ProxSqnPoissonRegressionTrainer.Options { RelativeL1Regularization = 0.02 }
        );
        var model = Reloaded(
            (shapesFirst ? trainer.WithShapes().WithExposure("Key") : trainer.WithExposure("Key").WithShapes()).Fit(table.View(_context)),
            table
        );
        Expect.Close(table.Y.Sum(), model.Scores(table.View(_context)).Sum(), 1e-3);
        Expect.Close(
            model.Scores(table.View(_context)).Select((score, i) => score / table.Keys[i]),
            model.Scores((table with { Keys = table.Weights }).View(_context)).Select(score => (double)score),
            1e-4
        );
        Assert.Contains("wave", model.GetShapes().Select(shape => shape.Name));
        Assert.Contains("log(Key)", model.Explain(table.View(_context)).First().Contributions.Select(part => part.Name));
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Softmax)]
    public void EachShapeIsOneContributionAndEachCellANamedWeight(LossKind loss)
    {
        var table = Bent.Table(loss, 800);
        var model = Reloaded(table.SolveShapes(), table);
        var (explained, margins) = (model.Explain(table.View(_context)).Take(30).ToList(), model.Margins(table));
        Expect.Close(
            explained.Select((row, i) => margins[i][row.ClassIndex] - (table.Classes > 1 ? margins[i].Average() : 0)),
            explained.Select(row => row.Margin),
            1e-4
        );
        Assert.Equal(
            model.GetShapes().Select(shape => shape.Name).Distinct().Order(),
            explained[0].Contributions.Select(part => part.Name).Order()
        );
        Assert.Contains("holes is missing", model.GetCoefficients(table.View(_context).Schema).Select(weight => weight.Name));
    }

    [Fact]
    public void AWholePipelineAnnouncesItsColumnsAndServesAPredictionEngine()
    {
        var random = new Random(1);
        List<Visit> visits =
        [
            .. Enumerable
                .Range(0, 900)
                .Select(i => (Hour: random.Next(24), Day: i % 7))
                .Select(at => new Visit
                {
                    Hour = at.Hour,
                    Day = $"d{at.Day}",
                    Label = (at.Hour is > 6 and < 10 && at.Day < 5 ? 5 : 0) + random.NextSingle(),
                }),
        ];
        var data = _context.Data.LoadFromEnumerable(visits);
        var model = _context
            .Transforms.Categorical.OneHotEncoding("Days", "Day")
            .Append(_context.Transforms.Concatenate("Features", "Hour", "Days"))
            .Append(_context.Regression.Trainers.ProxSqn().WithShapes())
            .Append(_context.Transforms.CopyColumns("Cells", "FeaturesShapes"))
            .Fit(data);
        Assert.Equal(
            ["Hour", "Day", "Label", "Days", "Features", "FeaturesShapes", "Score", "Cells"],
            model.Transform(data).Schema.Where(column => !column.IsHidden).Select(column => column.Name)
        );
        Assert.Contains("Hour × Days", model.GetShapes().Select(shape => shape.Name));
        using var engine = _context.Model.CreatePredictionEngine<Visit, Prediction>(model);
        Expect.Close(
            [5.5, 0.5],
            [engine.Predict(new() { Hour = 8, Day = "d1" }).Score, engine.Predict(new() { Hour = 8, Day = "d6" }).Score],
            0.4
        );
        Assert.InRange(engine.Predict(new() { Hour = float.NaN, Day = "new" }).Score, -1, 6);
    }

    [Fact]
    public void EveryShapeIsDrawnWithItsNameAsText()
    {
        var table = Bent.Table(LossKind.Squared, 1000) with { Names = [.. Bent.Names.Select(name => "<b>&_{" + name)] };
        using var folder = new TemporaryFolder();
        var shapes = table.SolveShapes().GetShapes();
        Assert.Contains(shapes, shape => shape.Axes.Count == 2);
        foreach (var shape in shapes)
        {
            shape.PlotShape().SaveSvg(folder["shape.svg"]);
            var svg = XDocument.Load(folder["shape.svg"]);
            Assert.Contains(shape.Name, svg.Descendants().Select(element => element.Value.Replace("\u200B", "", StringComparison.Ordinal)));
            Assert.DoesNotContain(svg.Descendants().Attributes(), attribute => attribute.Value.Contains("NaN", StringComparison.Ordinal));
        }
    }

    /// <summary>Rows with each slot in turn missing, far out, zero or set, which also gives rows with two levels of a category.</summary>
    private static Table Odd(Table table, params float[] more)
    {
        float[] values = [float.NaN, 3e38f, -1e20f, 0, 1, .. more];
        var rows = table.Slice(0, 2 * table.Width * values.Length);
        return rows with
        {
            X =
            [
                .. rows.X.Select(
                    (row, i) => row.Select((own, j) => j == i % table.Width ? values[i / table.Width % values.Length] : own).ToArray()
                ),
            ],
        };
    }

    private ITransformer Reloaded(ITransformer model, Table table)
    {
        using var file = new MemoryStream();
        _context.Model.Save(model, table.View(_context).Schema, file);
        return _context.Model.Load(file, out _);
    }

    private sealed class Visit
    {
        public float Hour { get; set; }

        public string Day { get; set; } = "";

        public float Label { get; set; }
    }

    private sealed class Prediction
    {
        public float Score { get; set; }
    }
}
