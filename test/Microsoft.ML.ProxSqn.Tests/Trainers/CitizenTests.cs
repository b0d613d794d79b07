using System.Globalization;
using Microsoft.Data.Analysis;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Trainers;

/// <summary>What ML.NET does with its own trainers and models, it does with ours.</summary>
public class CitizenTests
{
    private readonly MLContext _context = new(seed: 1);

    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Theory]
    [MemberData(nameof(Losses))]
    public void TheAnnouncedSchemaIsTheRealOneAndScoresFollowTheReport(LossKind loss)
    {
        var table = Table.Real(loss);
        var (data, spy) = (table.View(_context), new SchemaSpy());
        var model = Trainer(loss).Append(spy).Fit(data);
        Assert.Equal(model.Transform(data).Schema.Select(column => column.Name).Order(), spy.Seen.Select(column => column.Name).Order());

        var report = model.GetTrainingReport();
        var z = report
            .Biases.Select((bias, k) => bias + table.X[0].Select((value, j) => value * report.Weights()[k * table.Width + j]).Sum())
            .ToList();
        var expected = loss switch
        {
            LossKind.Softmax => z.Select(margin => Math.Exp(margin) / z.Sum(Math.Exp)),
            LossKind.Poisson or LossKind.Tweedie or LossKind.Gamma => z.Select(Math.Exp),
            _ => z,
        };
        Expect.Close(expected, model.Scores(data).Take(z.Count).Select(score => (double)score), 1e-4);
    }

    [Fact]
    public void SavedModelsScoreInAProcessWithMLNetAlone()
    {
        using var folder = new TemporaryFolder();
        var expected = Enum.GetValues<LossKind>()
            .Select(loss =>
            {
                var data = _context.Data.TakeRows(Table.Real(loss).View(_context), 150);
                var model = Trainer(loss).Fit(data);
                _context.Model.Save(model, data.Schema, folder[$"{loss}.zip"]);
                using var file = File.Create(folder[$"{loss}.idv"]);
                _context.Data.SaveAsBinary(data, file);
                return string.Join(' ', model.Scores(data).Select(score => score.ToString("R", CultureInfo.InvariantCulture)));
            })
            .ToList();
        Assert.Equal(expected, Outside.Dotnet("StockScorer", [.. Enum.GetNames<LossKind>().Select(name => folder[name])]));
        Expect.Error<InvalidOperationException>(
            () => _context.Model.Load(folder["Squared.zip"], out _).GetTrainingReport(),
            "loaded from a file"
        );
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void OnnxRuntimeGivesTheSameScores(LossKind loss)
    {
        var table = Table.Real(loss);
        var model = Trainer(loss).Fit(table.View(_context));
        var input = _context.Transforms.SelectColumns("Features").Fit(table.View(_context)).Transform(table.View(_context));
        using var onnx = new MemoryStream();
        _context.Model.ConvertToOnnx(model, input, onnx, "Score");
        using var session = new InferenceSession(onnx.ToArray());
        var scores = table
            .X.Take(20)
            .SelectMany(row =>
            {
                using var outputs = session.Run([
                    NamedOnnxValue.CreateFromTensor("Features", new DenseTensor<float>(row, [1, row.Length])),
                ]);
                return outputs.Single().AsEnumerable<float>().Select(score => (double)score).ToList();
            })
            .ToList();
        Expect.Close(model.Scores(input).Take(scores.Count).Select(score => (double)score), scores, 1e-4);
    }

    [Fact]
    public void AMissingFeatureScoresNaNAndEvaluateLeavesItsRowOut()
    {
        var table = Table.Real(LossKind.Squared);
        var model = Trainer(LossKind.Squared).Fit(table.View(_context));
        float[] row = [.. table.X[0]];
        row[model.GetTrainingReport().Coefficients[0].Index] = float.NaN;
        var flawed = (table with { X = [row, .. table.X[1..]] }).View(_context, y => (float)y);
        double Error(IDataView rows) => _context.Regression.Evaluate(model.Transform(rows)).MeanSquaredError;
        Assert.Equal(float.NaN, model.Scores(flawed)[0]);
        Expect.Close(Error(_context.Data.SkipRows(flawed, 1)), Error(flawed), 1e-9);
    }

    [Fact]
    public void ADataFrameHandsOverANullIntegerAsZero()
    {
        var frame = new DataFrame(new Int32DataFrameColumn("Count", [null, 2]));
        Assert.Equal([0, 2], frame.GetColumn<int>("Count"));
        frame["Count"] = new SingleDataFrameColumn("Count", frame["Count"].Cast<int?>().Select(count => count ?? float.NaN));
        Assert.Equal([float.NaN, 2], frame.GetColumn<float>("Count"));
    }

    [Fact]
    public void CrossValidationPredictionEngineAndOnFitDelegatesWork()
    {
        var (data, fits) = (SampleData.Load(_context, "diabetes"), 0);
        var folds = _context.Regression.CrossValidate(
            data,
            _context.Regression.Trainers.ProxSqn().WithOnFitDelegate(model => fits += model.GetTrainingReport().Converged ? 1 : 0),
            seed: 1
        );
        Assert.Equal(5, fits);
        Assert.InRange(folds.Average(fold => fold.Metrics.RSquared), 0.42, 0.55);
        using var engine = _context.Model.CreatePredictionEngine<Patient, Prediction>(folds[0].Model);
        Assert.Equal(folds[0].Model.Scores(data)[0], engine.Predict(new Patient(Table.Real(LossKind.Squared).X[0])).Score);
    }

    [Fact]
    public void ImportanceAndContributionsSeeExactlyTheKeptFeatures()
    {
        var data = _context.Data.Cache(SampleData.Load(_context, "diabetes"));
        var model = _context.Regression.Trainers.ProxSqn(l1Regularization: 10).Fit(data);
        var kept = model.Model.Weights.Select(weight => weight != 0).ToList();
        Assert.Equal(4, kept.Count(isKept => isKept));
        Assert.Equal(
            kept,
            _context
                .Regression.PermutationFeatureImportance(model, data, permutationCount: 2)
                .Select(importance => Math.Abs(importance.RSquared.Mean) > 1e-6)
        );
        var contributions = _context
            .Transforms.CalculateFeatureContribution(model, normalize: false)
            .Fit(data)
            .Transform(data)
            .GetColumn<float[]>("FeatureContributions")
            .First();
        Expect.Close(
            data.GetColumn<float[]>("Features").First().Zip(model.Model.Weights, (value, weight) => (double)value * weight),
            contributions.Select(value => (double)value),
            1e-5
        );
    }

    [Fact]
    public void OneVersusAllAndCalibratorsTakeTheBinaryTrainers()
    {
        var (binary, multiclass) = (_context.BinaryClassification, _context.MulticlassClassification);
        var wine = Table.Real(LossKind.Softmax).View(_context);
        IEstimator<ITransformer>[] reductions =
        [
            multiclass.Trainers.OneVersusAll(binary.Trainers.ProxSqnLogisticRegression()),
            multiclass.Trainers.OneVersusAll(binary.Trainers.ProxSqnNonCalibrated()),
            multiclass.Trainers.PairwiseCoupling(binary.Trainers.ProxSqnLogisticRegression()),
        ];
        Assert.All(reductions, trainer => Assert.InRange(multiclass.Evaluate(trainer.Fit(wine).Transform(wine)).MicroAccuracy, 0.97, 1));

        var cancer = Table.Real(LossKind.Hinge).View(_context);
        var calibrated = binary.Trainers.ProxSqnNonCalibrated().Append(binary.Calibrators.Platt()).Fit(cancer);
        Assert.InRange(binary.Evaluate(calibrated.Transform(cancer)).LogLoss, 0, 0.15);
        Assert.True(calibrated.GetTrainingReport().Converged);
    }

    [Fact]
    public void EverySourceGivesTheSameModelBehindTextCategoriesAndHashing()
    {
        // The diabetes patients, with some measurements put into words.
        var table = Table.Real(LossKind.Squared);
        var notes = table
            .X.Select(
                (row, i) =>
                    new Note(
                        (float)table.Y[i],
                        row[2],
                        row[1] == 1 ? "one" : "two",
                        $"decade{(int)row[0] / 10}",
                        $"{(row[3] > 100 ? "high" : "normal")} dualNorm, {(row[8] > 4.7 ? "raised" : "fine")} fats"
                    )
            )
            .ToList();
        using var folder = new TemporaryFolder();
        File.WriteAllLines(
            folder["notes.tsv"],
            notes.Select(note => FormattableString.Invariant($"{note.Label}\t{note.Bmi:R}\t{note.Sex}\t{note.Decade}\t{note.Text}"))
        );
        var enumerable = _context.Data.LoadFromEnumerable(notes);
        IDataView[] sources =
        [
            enumerable,
            _context.Data.Cache(enumerable),
            _context.Data.LoadFromTextFile<Note>(folder["notes.tsv"]),
            enumerable.ToDataFrame(-1),
        ];

        var pipeline = _context
            .Transforms.Text.FeaturizeText("Text")
            .Append(_context.Transforms.Categorical.OneHotEncoding("Sex"))
            .Append(_context.Transforms.Categorical.OneHotHashEncoding("Decade", numberOfBits: 18))
            .Append(_context.Transforms.Concatenate("Features", "Bmi", "Sex", "Decade", "Text"))
            .Append(_context.Regression.Trainers.ProxSqn());
        var models = sources.Select(pipeline.Fit).ToList();
        Assert.All(models, model => Assert.Equal(models[0].Scores(enumerable), model.Scores(enumerable)));
        Assert.Equal("Bmi", models[0].GetTrainingReport().Coefficients[0].Name);
        Assert.InRange(_context.Regression.Evaluate(models[0].Transform(enumerable)).RSquared, 0.42, 0.55);
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Poisson)]
    [InlineData(LossKind.Tweedie)]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Hinge)]
    [InlineData(LossKind.Softmax)]
    [InlineData(LossKind.Quantile)]
    public void EveryCornerOfTheSearchSpaceFits(LossKind loss)
    {
        dynamic space = Activator.CreateInstance(typeof(AttributeSpace<>).MakeGenericType(Fitting.Options(loss).GetType()));
        int dimensions = ((IReadOnlyCollection<string>)space.Names).Count;
        Assert.Equal(loss == LossKind.Tweedie ? 4 : 3, dimensions);
        var corners = Enumerable
            .Range(0, 1 << dimensions)
            .Select(bits => Enumerable.Range(0, dimensions).Select(i => (double)(bits >> i & 1)).ToArray());
        foreach (var point in corners.Append([.. Enumerable.Repeat(0.4, dimensions)]))
        {
            var report = _context.Trainer((ProxSqnOptionsBase)space.At(point)).Fit(Table.Real(loss).View(_context)).GetTrainingReport();
            Assert.True(report is { Converged: true, Coefficients.Count: > 0, Path: null }, report.ToString());
        }
    }

    private IEstimator<ITransformer> Trainer(LossKind loss) =>
        _context.Trainer(Fitting.Options(loss, options => options.RelativeL1Regularization = 0.1));

    private sealed record Patient([property: VectorType(10)] float[] Features);

    private sealed class Prediction
    {
        public float Score { get; set; }
    }

    private sealed record Note(
        [property: LoadColumn(0)] float Label,
        [property: LoadColumn(1)] float Bmi,
        [property: LoadColumn(2)] string Sex,
        [property: LoadColumn(3)] string Decade,
        [property: LoadColumn(4)] string Text
    );

    /// <summary>A last step of a pipeline that only notes the schema that it is promised.</summary>
    private sealed class SchemaSpy : IEstimator<ITransformer>
    {
        public SchemaShape Seen { get; private set; }

        public ITransformer Fit(IDataView input) => new TransformerChain<ITransformer>();

        public SchemaShape GetOutputSchema(SchemaShape inputSchema) => Seen = inputSchema;
    }
}
