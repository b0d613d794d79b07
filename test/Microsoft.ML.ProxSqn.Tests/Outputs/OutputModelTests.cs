using System.Globalization;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Transforms;

namespace ProxSqn.Tests.Outputs;

/// <summary>Vector labels and scores within ML.NET.</summary>
public class OutputModelTests
{
    private const string Given = "{'RelativeL1Regularization': 0.3}";

    private readonly MLContext _context = new(seed: 1);

    /// <summary>The wide model is given only the features that it uses.</summary>
    public static IEnumerable<object[]> Shapes => Cases.Of(new[] { (false, 12, 2), (true, 12, 5), (true, 60_000, 80) });

    [Theory]
    [MemberData(nameof(Shapes))]
    public void PlainMLNetAndOnnxGiveTheReportsScores(bool areTags, int width, int outputs)
    {
        var table = OutputTable.Random(areTags, 60, width, outputs, density: 5.0 / width);
        var (model, view) = (table.Train(Given), table.View(_context));
        var (report, input) = (model.GetTrainingReport(), _context.Transforms.SelectColumns("Features").Fit(view).Transform(view));
        var byOutput = report.Coefficients.ToLookup(weight => weight.ClassIndex);
        var expected = table
            .X.SelectMany(x => report.Biases.Select((bias, k) => bias + byOutput[k].Sum(weight => weight.Weight * x[weight.Index])))
            .ToList();
        Expect.Close(expected, model.Scores(input).Select(score => (double)score), 1e-4);
        Assert.Equal(
            width > 100,
            ((ISingleFeaturePredictionTransformer<object>)model.First(step => step is IPredictionTransformer<object>)).Model != model.Model
        );
        Assert.Equal(
            areTags ? ["Features", "Score", "Probability", "PredictedLabel"] : ["Features", "Score"],
            model.GetOutputSchema(input.Schema).Where(column => !column.IsHidden).Select(column => column.Name)
        );

        using var folder = new TemporaryFolder();
        _context.Model.Save(model, input.Schema, folder["model.zip"]);
        using (var file = File.Create(folder["model.idv"]))
            _context.Data.SaveAsBinary(input, file);
        Expect.Close(
            expected,
            Outside
                .Dotnet("StockScorer", [folder["model"]])[0]
                .Split(' ')
                .Select(score => double.Parse(score, CultureInfo.InvariantCulture)),
            1e-4
        );

        foreach (var readable in new[] { model, _context.Model.Load(folder["model.zip"], out _) })
        {
            Assert.Equal(
                report
                    .Coefficients.Select(weight => (weight.Index, weight.ClassIndex, weight.Name, weight.ClassName, weight.Weight))
                    .Order(),
                readable
                    .GetCoefficients(input.Schema)
                    .Select(weight => (weight.Index, weight.ClassIndex, weight.Name, weight.ClassName, weight.Weight))
                    .Order()
            );
            Expect.Close(expected.Where((_, at) => at % outputs == 1), readable.Explain(input, "Label[1]").Select(row => row.Margin), 1e-4);
            Expect.Error<InvalidOperationException>(() => readable.Explain(input), "name of an output");
            Expect.Error<ArgumentException>(() => readable.Explain(input, "Lable[1]"), "'Label[1]'");
        }

        using var onnx = new MemoryStream();
        _context.Model.ConvertToOnnx(
            areTags ? model : _context.Model.Load(folder["model.zip"], out _),
            input,
            onnx,
            areTags ? ["Score", "Probability", "PredictedLabel"] : ["Score"]
        );
        using var session = new Microsoft.ML.OnnxRuntime.InferenceSession(onnx.ToArray());
        using var results = session.Run([NamedOnnxValue.CreateFromTensor("Features", new DenseTensor<float>(table.X[0], [1, width]))]);
        Expect.Close(
            expected[..outputs],
            results.Single(result => result.Name == "Score.output").AsEnumerable<float>().Select(score => (double)score),
            1e-4
        );
        if (!areTags)
            return;
        Expect.Close(
            expected[..outputs].Select(Draws.Chance),
            results.Single(result => result.Name == "Probability.output").AsEnumerable<float>().Select(share => (double)share),
            1e-4
        );
        Assert.Equal(
            expected[..outputs].Select(margin => margin > 0),
            results.Single(result => result.Name == "PredictedLabel.output").AsEnumerable<bool>()
        );
    }

    [Fact]
    public void ListsOfTagsTrainAndScoreByNameInAPipeline()
    {
        string[] words = ["goal", "vote", "rain"],
            tags = ["sport", "politics", "weather"];
        var posts = Enumerable
            .Range(0, 160)
            .Select(i => (Has: Enumerable.Range(0, 3).Where(k => (i >> k & 1) == 1).ToList(), Filler: $"w{i / 8}"))
            .Select(row => new Post(
                string.Join(' ', row.Has.Select(k => words[k]).Append(row.Filler)),
                [.. row.Has.Concat(row.Has).Select(k => tags[k])]
            ));
        var data = _context.Data.LoadFromEnumerable(posts);
        var pipeline = _context
            .Transforms.Text.FeaturizeText("Features", "Text")
            .Append(_context.Transforms.Conversion.MapValueToKey("Label", "Tags"))
            .Append(_context.BinaryClassification.Trainers.ProxSqnMultiLabel())
            .Append(_context.Transforms.CopyColumns("Chances", "Probability"));
        var model = pipeline.Fit(data);
        Assert.Equal(
            tags,
            model.GetTrainingReport().Coefficients.OrderBy(weight => weight.ClassIndex).Select(weight => weight.ClassName).Distinct()
        );

        using var zip = new MemoryStream();
        _context.Model.Save(model, data.Schema, zip);
        foreach (var scorer in new[] { model, _context.Model.Load(zip, out _) })
        {
            using var engine = _context.Model.CreatePredictionEngine<Post, Tagged>(scorer);
            var prediction = engine.Predict(new Post("rain goal w3", null));
            Assert.Equal([true, false, true], prediction.PredictedLabel);
            Expect.Close(
                prediction.Score.Select(score => Draws.Chance(score)),
                prediction.Probability.Select(share => (double)share),
                1e-6
            );
            Assert.All(["Score", "Probability", "PredictedLabel"], name => Assert.Equal(tags, SlotNames(engine.OutputSchema[name])));
            var metrics = _context.BinaryClassification.EvaluateMultiLabel(scorer.Transform(data));
            Assert.Equal((1, "weather", 80), (metrics.SubsetAccuracy, metrics.PerTag[2].Name, metrics.PerTag[2].Support));
        }

        var sorted = _context.Transforms.Conversion.MapValueToKey(
            "Label",
            "Tags",
            keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue
        );
        Expect.Error<ArgumentException>(
            () => _context.BinaryClassification.EvaluateMultiLabel(sorted.Fit(data).Transform(model.Transform(data))),
            "'politics'",
            "'sport'",
            "same fitted transforms"
        );
    }

    [Fact]
    public void ConcatenatedColumnsNameTheScores()
    {
        var view = OutputTable.Random(areTags: false, 50, 4, 2).View(_context);
        var model = _context
            .Transforms.Concatenate("Both", "Weight", "Time")
            .Append(_context.Regression.Trainers.ProxSqnMultiOutput("Both"))
            .Fit(view);
        Assert.Equal(["Weight", "Time"], SlotNames(model.GetOutputSchema(view.Schema)["Score"]));
    }

    [Fact]
    public void EveryFormOfLabelGivesTheSameModel()
    {
        var table = OutputTable.Random(areTags: true, 200, 10, 100);
        var (tags, numbers) = (table.Fit(Given).Weights(), (table with { AreTags = false }).Fit(Given).Weights());
        IDataView[] vectors =
        [
            table.View(_context),
            table.View(_context, row => Array.ConvertAll(row, y => (double)y), new VectorDataViewType(NumberDataViewType.Double, 100)),
            table.View(
                _context,
                row => new VBuffer<int>(100, Ones(row).Length, Array.ConvertAll(Ones(row), _ => 1), Ones(row)),
                new VectorDataViewType(NumberDataViewType.Int32, 100)
            ),
        ];
        var keys = table.View(
            _context,
            byte[] (row) => [0, .. Ones(row).Select(k => (byte)(k + 1)).OrderDescending(), 200],
            new VectorDataViewType(new KeyDataViewType(typeof(byte), 100))
        );
        Assert.All([.. vectors, keys], view => Assert.Equal(tags, Trainer(true).Fit(view).GetTrainingReport().Weights()));
        Assert.All(vectors, view => Assert.Equal(numbers, Trainer(false).Fit(view).GetTrainingReport().Weights()));

        static int[] Ones(float[] row) => [.. Enumerable.Range(0, row.Length).Where(k => row[k] == 1)];
    }

    [Fact]
    public void ARowWithAMissingOutputIsSkipped()
    {
        var table = OutputTable.Random(areTags: false, 100, 5, 3);
        var report = table.Relabel((i, k, y) => (i, k) == (7, 2) ? float.NaN : y).Fit(Given);
        Expect.Warning(report, "Skipped 1 of 100", "the label column 'Label'");
        Assert.Equal(table.Pick(i => i != 7).Fit(Given).Weights(), report.Weights());
    }

    [Fact]
    public void BadLabelsAndOptionsNameTheirCure()
    {
        var table = OutputTable.Random(areTags: false, 20, 4, 3);
        void Refuses(bool areTags, IDataView view, params string[] phrases) =>
            Expect.Error<ArgumentException>(() => Trainer(areTags).Fit(view), ["'Label'", .. phrases]);
        Refuses(false, table.View(_context, row => row[0], NumberDataViewType.Single), "Concatenate");
        Refuses(false, table.View(_context, row => row, new VectorDataViewType(NumberDataViewType.Single)), "[VectorType(size)]");
        Refuses(
            false,
            table.View(_context, row => row[..1], new VectorDataViewType(NumberDataViewType.Single, 1)),
            "only one output",
            "ProxSqn "
        );
        Refuses(
            false,
            table.View(_context, row => row[..2], new VectorDataViewType(NumberDataViewType.Single, 3)),
            "has 2 values in row 1"
        );
        Refuses(false, table.View(_context, _ => new[] { 1, -1e60 }, new VectorDataViewType(NumberDataViewType.Double, 2)), "Rescale");
        Refuses(true, table.View(_context), "must be 0 or 1", "ProxSqnMultiOutput");
        Refuses(true, table.View(_context, string[] (_) => ["a"], new VectorDataViewType(TextDataViewType.Instance)), "MapValueToKey");
        Refuses(true, table.View(_context, _ => "a,b", TextDataViewType.Instance), "TokenizeIntoWords");
        Refuses(
            true,
            table.View(_context, uint[] (_) => [1], new VectorDataViewType(new KeyDataViewType(typeof(uint), 1L << 31))),
            "65,536"
        );
        Expect.Error<ArgumentException>(() => _context.Regression.Trainers.ProxSqn().Fit(table.View(_context)), "ProxSqnMultiOutput");
        Expect.Error<NotSupportedException>(
            () => _context.Regression.Trainers.ProxSqnMultiOutput().Infer(table.View(_context)),
            "one output at a time"
        );
        Expect.Error<ArgumentException>(() => _context.BinaryClassification.Trainers.ProxSqnMultiLabel().WithShapes(), "a vector label");
        Expect.Error<ArgumentException>(() => table.Fit("{'OffsetColumnName': 'Time'}"), "OffsetColumnName");
        Expect.Error<ArgumentException>(
            () => table.Fit("{'StandardizeOutputs': true, 'FeatureRules': [{'Index': 0, 'UpperBound': 2}]}"),
            "FeatureRules[0]"
        );
    }

    [Fact]
    public void AWarmStartChangesOnlyTheTime()
    {
        var numbers = OutputTable.Diabetes(areTags: false);
        var regression = _context.Regression.Trainers.ProxSqnMultiOutput(new() { L1Regularization = 0.02, StandardizeOutputs = true });
        var first = regression.Fit(numbers.View(_context));
        var again = regression.Fit(numbers.View(_context), first.Model).GetTrainingReport();
        Assert.Equal(0, again.Stages);
        Expect.SameOptimum(first.GetTrainingReport(), again);

        // Each table lacks a tag that the other has.
        var tags = OutputTable.Diabetes(areTags: true);
        var (before, after) = (tags.Relabel((_, k, y) => k == 0 ? 0 : y), tags.Relabel((_, k, y) => k == 1 ? 0 : y));
        var trainer = _context.BinaryClassification.Trainers.ProxSqnMultiLabel(l1Regularization: 0.01);
        var warm = trainer.Fit(after.View(_context), trainer.Fit(before.View(_context)).Model).GetTrainingReport();
        Expect.Close(trainer.Fit(after.View(_context)).GetTrainingReport().Biases, warm.Biases, 1e-2);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void EveryCornerOfTheSearchSpaceFits(bool areTags)
    {
        dynamic space = Activator.CreateInstance(typeof(AttributeSpace<>).MakeGenericType(OutputTable.Options(areTags).GetType()));
        for (var corner = 0; corner < 8; corner++)
        {
            var options = (ProxSqnOptionsBase)space.At(new double[] { corner & 1, corner >> 1 & 1, corner >> 2 });
            var report = OutputTable.Trainer(_context, options).Fit(OutputTable.Diabetes(areTags).View(_context)).GetTrainingReport();
            Assert.True(report is { Converged: true, Coefficients.Count: > 0, Path: null }, report.ToString());
        }
    }

    private static IEnumerable<string> SlotNames(DataViewSchema.Column column)
    {
        VBuffer<ReadOnlyMemory<char>> names = default;
        column.GetSlotNames(ref names);
        return names.DenseValues().Select(name => name.ToString());
    }

    private ProxSqnTrainerBase<VectorPredictionTransformer, Microsoft.ML.Trainers.LinearMulticlassModelParameters> Trainer(bool areTags) =>
        OutputTable.Trainer(_context, OutputTable.Options(areTags, Given));

    private sealed record Post(string Text, string[]? Tags);

    private sealed class Tagged
    {
        public float[] Score { get; set; }

        public float[] Probability { get; set; }

        public bool[] PredictedLabel { get; set; }
    }
}
