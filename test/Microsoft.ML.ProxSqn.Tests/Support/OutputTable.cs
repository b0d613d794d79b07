using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests;

/// <summary>Rows with a vector label: numbers, or tags as 0 and 1. Row i has the weight 1 + i mod 3, and the time i.</summary>
internal sealed record OutputTable(bool AreTags, float[][] X, float[][] Y)
{
    public bool IsSparse { get; init; }

    public int Outputs => Y[0].Length;

    /// <summary>The rows of test/reference/outputs.py.</summary>
    public static OutputTable Diabetes(bool areTags)
    {
        var table = Table.Real(LossKind.Squared);
        var labels = table.X.Zip(
            table.Y,
            float[] (x, y) => areTags ? [y > 140 ? 1 : 0, y > 280 ? 1 : 0, x[0] > 50 ? 1 : 0] : [(float)y, x[0], x[1]]
        );
        return new(areTags, [.. table.X.Select(row => row[2..])], [.. labels]);
    }

    /// <summary>Each output leans on three of the first ten features. Those after them are there in so large a share of the rows.</summary>
    public static OutputTable Random(bool areTags, int rows, int width, int outputs, double density = 1, int seed = 1)
    {
        var random = new Random(seed);
        var x = Enumerable
            .Range(0, rows)
            .Select(_ =>
                Enumerable
                    .Range(0, width)
                    .Select(j => j < 10 || random.NextDouble() < density ? (float)random.Normal() + j % 2 : 0)
                    .ToArray()
            )
            .ToArray();
        var y = Array.ConvertAll(x, row => Enumerable.Range(0, outputs).Select(k => (float)Draw(row, k)).ToArray());
        return new(areTags, x, y) { IsSparse = density < 1 };

        double Draw(float[] row, int k)
        {
            var margin = Enumerable.Range(0, 3).Sum(at => (at - 1.5 + k % 2) * row[(k + 3 * at) % Math.Min(10, width)]) - k % 3;
            return areTags ? random.Outcome(margin) : margin + random.Normal();
        }
    }

    public static ProxSqnOptionsBase Options(bool areTags, string json = "{}") =>
        (ProxSqnOptionsBase)
            JsonSerializer.Deserialize(
                json.Replace('\'', '"'),
                areTags ? typeof(ProxSqnMultiLabelTrainer.Options) : typeof(ProxSqnMultiOutputTrainer.Options)
            );

    public static ProxSqnTrainerBase<VectorPredictionTransformer, Microsoft.ML.Trainers.LinearMulticlassModelParameters> Trainer(
        MLContext context,
        ProxSqnOptionsBase options
    ) =>
        options is ProxSqnMultiLabelTrainer.Options tags
            ? context.BinaryClassification.Trainers.ProxSqnMultiLabel(tags)
            : context.Regression.Trainers.ProxSqnMultiOutput((ProxSqnMultiOutputTrainer.Options)options);

    public OutputTable Pick(Func<int, bool> keeps) =>
        this with
        {
            X = [.. X.Where((_, i) => keeps(i))],
            Y = [.. Y.Where((_, i) => keeps(i))],
        };

    /// <summary>The same, with each label changed by its row, output and value.</summary>
    public OutputTable Relabel(Func<int, int, float, float> label) =>
        this with
        {
            Y = [.. Y.Select((row, i) => row.Select((y, k) => label(i, k, y)).ToArray())],
        };

    /// <summary>One output, for a trainer of a scalar label.</summary>
    public Table Single(int output) =>
        new(AreTags ? LossKind.Logistic : LossKind.Squared, X, [.. Y.Select(row => (double)row[output])]) { IsSparse = IsSparse };

    public IDataView View(MLContext context, Action<int>? onRow = null) =>
        AreTags
            ? View(context, row => Array.ConvertAll(row, y => y == 1), new VectorDataViewType(BooleanDataViewType.Instance, Outputs), onRow)
            : View(context, row => row, new VectorDataViewType(NumberDataViewType.Single, Outputs), onRow);

    public IDataView View<TLabel>(MLContext context, Func<float[], TLabel> label, DataViewType type, Action<int>? onRow = null)
    {
        var schema = SchemaDefinition.Create(typeof(Row<TLabel>));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, X[0].Length);
        schema["Label"].ColumnType = type;
        var features = Array.ConvertAll(X, Vector);
        return context.Data.LoadFromEnumerable(
            features.Select(
                (row, i) =>
                {
                    onRow?.Invoke(i);
                    return new Row<TLabel>(row, label(Y[i]), 1 + i % 3, i);
                }
            ),
            schema
        );
    }

    /// <param name="json">The options, with single quotes.</param>
    /// <param name="set">Sets more of them.</param>
    /// <param name="onRow">Hears of each row that is read.</param>
    public VectorPredictionTransformer Train(string json = "{}", Action<ProxSqnOptionsBase>? set = null, Action<int>? onRow = null)
    {
        var (context, options) = (new MLContext(seed: 1), Options(AreTags, json));
        set?.Invoke(options);
        return Trainer(context, options).Fit(View(context, onRow));
    }

    /// <summary>The report of a fit, which must converge.</summary>
    public TrainingReport Fit(string json = "{}", Action<ProxSqnOptionsBase>? set = null, Action<int>? onRow = null)
    {
        var report = Train(json, set, onRow).GetTrainingReport();
        Assert.True(report.Converged, report.ToString());
        return report;
    }

    /// <summary>A model's mean loss on these rows, summed over the outputs from <paramref name="first"/> on.</summary>
    public double LossOf(TrainingReport report, int first = 0) =>
        Enumerable
            .Range(0, X.Length)
            .Average(i =>
            {
                double[] margins = [.. report.Biases];
                foreach (var weight in report.Coefficients)
                    margins[weight.ClassIndex] += weight.Weight * X[i][weight.Index];
                return margins.Zip(Y[i], (z, y) => AreTags ? Math.Log(1 + Math.Exp(z)) - y * z : (z - y) * (z - y) / 2).Skip(first).Sum();
            });

    private VBuffer<float> Vector(float[] row)
    {
        int[] indices = [.. Enumerable.Range(0, row.Length).Where(j => row[j] != 0)];
        return IsSparse ? new(row.Length, indices.Length, Array.ConvertAll(indices, j => row[j]), indices) : new(row.Length, row);
    }

    private sealed record Row<TLabel>(VBuffer<float> Features, TLabel Label, float Weight, float Time);
}
