using System.Globalization;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Benchmarks;

internal enum LossKind
{
    Squared,
    Logistic,
    Poisson,
    Softmax,
    Cox,
}

/// <summary>Rows in memory and an objective on them.</summary>
internal sealed record Problem(string Name, LossKind Loss, VBuffer<float>[] Rows, float[] Labels, bool Standardize, double L1, double L2)
{
    public static readonly string[] Standard =
    [
        "diabetes:squared:0.5",
        "breast-cancer:logistic:0.002:0.002",
        "digits:softmax:0.002:0.002",
        "fashion:squared:0.0003",
        "fashion:logistic:0.0003",
    ];

    public int Width => Rows[0].Length;

    public int Outputs { get; } = Loss == LossKind.Softmax ? (int)Labels.Max() + 1 : 1;

    /// <summary>
    /// DATA:LOSS[:L1[:L2[:raw]]]. Without an l1 it is λmax/1000, or λmax/100 for wide data. "raw" turns standardizing off.
    /// </summary>
    public static Problem Parse(string text)
    {
        var parts = text.Split(':');
        var ((rows, labels), loss) = (
            DataFiles.Read(parts[0]),
            Enum.Parse<LossKind>(parts.ElementAtOrDefault(1) ?? "squared", ignoreCase: true)
        );
        var classes = labels.Distinct().Order().ToList();
        if (loss is LossKind.Logistic or LossKind.Softmax)
            labels = Array.ConvertAll(
                labels,
                label =>
                    loss == LossKind.Softmax ? classes.IndexOf(label)
                    : label > classes[0] ? 1f
                    : 0
            );
        double Number(int part) => double.Parse(parts.ElementAtOrDefault(part) ?? "0", CultureInfo.InvariantCulture);
        var problem = new Problem(DataFiles.Title(text), loss, rows, labels, !parts.Contains("raw"), Number(2), Number(3));
        if (parts.Length > 2)
            return problem;
        return problem with
        {
            L1 =
                problem.Fit(options => options.L1Regularization = 1e30).MaximumL1Regularization
                / (rows.Length > problem.Width ? 1000 : 100),
        };
    }

    public static IDataView View<TLabel>(
        MLContext context,
        int width,
        int classes,
        IEnumerable<(TLabel Label, VBuffer<float> Features)> rows
    )
    {
        var schema = SchemaDefinition.Create(typeof(Row<TLabel>));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, width);
        if (typeof(TLabel) == typeof(uint))
            schema["Label"].ColumnType = new KeyDataViewType(typeof(uint), classes);
        return context.Data.LoadFromEnumerable(Reuse(), schema);

        IEnumerable<Row<TLabel>> Reuse()
        {
            var row = new Row<TLabel>();
            foreach (var next in rows)
            {
                (row.Label, row.Features) = next;
                yield return row;
            }
        }
    }

    /// <summary>The same problem on the rows whose numbers pass a test.</summary>
    public Problem Where(Func<int, bool> has) =>
        this with
        {
            Rows = [.. Rows.Where((_, i) => has(i))],
            Labels = [.. Labels.Where((_, i) => has(i))],
        };

    public IDataView View(MLContext context) =>
        Loss switch
        {
            LossKind.Logistic => View(context, Width, 2, Rows.Select((row, i) => (Labels[i] > 0, row))),
            LossKind.Cox => Cohort.View(context, Rows, Labels),
            LossKind.Softmax => View(context, Width, Outputs, Rows.Select((row, i) => ((uint)Labels[i], row))),
            _ => View(context, Width, 1, Rows.Select((row, i) => (Labels[i], row))),
        };

    public TrainingReport Fit(Action<ProxSqnOptionsBase>? set = null)
    {
        var context = new MLContext(seed: 1);
        IEstimator<ITransformer> trainer = Loss switch
        {
            LossKind.Squared => context.Regression.Trainers.ProxSqn(Options<ProxSqnRegressionTrainer.Options>()),
            LossKind.Cox => context.Regression.Trainers.ProxSqnCoxRegression(
                Options<ProxSqnCoxRegressionTrainer.Options>(cox => cox.Ties = TieMethod.Breslow)
            ),
            LossKind.Poisson => context.Regression.Trainers.ProxSqnPoissonRegression(Options<ProxSqnPoissonRegressionTrainer.Options>()),
            LossKind.Logistic => context.BinaryClassification.Trainers.ProxSqnLogisticRegression(
                Options<ProxSqnLogisticRegressionBinaryTrainer.Options>()
            ),
            _ => context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(Options<ProxSqnMaximumEntropyMulticlassTrainer.Options>()),
        };
        return trainer.Fit(View(context)).GetTrainingReport();

        T Options<T>(Action<T>? own = null)
            where T : ProxSqnOptionsBase, new()
        {
            var options = new T
            {
                L1Regularization = L1,
                L2Regularization = L2,
                Standardize = Standardize,
            };
            own?.Invoke(options);
            set?.Invoke(options);
            return options;
        }
    }

    /// <summary>The same problem with the standardizing done, as the peers get it. Dense rows are also centered.</summary>
    public Problem Scaled()
    {
        if (!Standardize)
            return this;
        double[] means = new double[Width],
            squares = new double[Width];
        foreach (var (j, value) in Rows.SelectMany(row => row.Items()))
            (means[j], squares[j]) = (means[j] + value / (double)Rows.Length, squares[j] + value * (double)value / Rows.Length);
        double[] scales =
        [
            .. means.Zip(squares, (mean, square) => square - mean * mean > 1e-12 * square ? 1 / Math.Sqrt(square - mean * mean) : 0),
        ];
        var center = Rows.All(row => row.IsDense) ? 1 : 0;
        VBuffer<float> Scale(VBuffer<float> row) =>
            new(
                Width,
                row.GetValues().Length,
                [.. row.Items().Select(item => (float)((item.Value - center * means[item.Key]) * scales[item.Key]))],
                row.IsDense ? null : row.GetIndices().ToArray()
            );
        return this with { Rows = Array.ConvertAll(Rows, Scale), Standardize = false };
    }

    /// <summary>The objective of a model of a scaled problem: its biases, and then its weights class by class.</summary>
    public double Objective(double[] model)
    {
        double total = 0;
        var (z, margins) = (new double[Outputs], new double[Rows.Length]);
        for (var i = 0; i < Rows.Length; i++)
        {
            var values = Rows[i].GetValues();
            var indices = Rows[i].GetIndices();
            for (var k = 0; k < Outputs; k++)
            {
                z[k] = model[k];
                for (var at = 0; at < values.Length; at++)
                    z[k] += values[at] * model[Outputs + k * Width + (indices.IsEmpty ? at : indices[at])];
            }
            double y = Labels[i],
                top = margins[i] = z.Max();
            total += Loss switch
            {
                LossKind.Squared => (top - y) * (top - y) / 2,
                LossKind.Logistic => Math.Max(top, 0) + Math.Log(1 + Math.Exp(-Math.Abs(top))) - y * top,
                LossKind.Cox => 0,
                LossKind.Poisson => Math.Exp(top) - y * top - y + (y > 0 ? y * Math.Log(y) : 0),
                _ => top + Math.Log(z.Sum(margin => Math.Exp(margin - top))) - z[(int)y],
            };
        }
        total += Loss == LossKind.Cox ? Cohort.Loss(margins, Labels) : 0;
        return total / Rows.Length + model.Skip(Outputs).Sum(weight => L1 * Math.Abs(weight) + L2 * weight * weight / 2);
    }

    /// <summary>
    /// Writes the rows for the peers' scripts: the sizes, the labels, each row's length, the values, and the indices if sparse.
    /// </summary>
    public void Export(string path)
    {
        using var file = File.Create(path);
        var isDense = Rows.All(row => row.IsDense);
        file.Write(MemoryMarshal.AsBytes<int>([Rows.Length, Width, isDense ? 1 : 0]));
        file.Write(MemoryMarshal.AsBytes<float>(Labels));
        file.Write(MemoryMarshal.AsBytes<int>(Array.ConvertAll(Rows, row => row.GetValues().Length)));
        foreach (var row in Rows)
            file.Write(MemoryMarshal.AsBytes(row.GetValues()));
        foreach (var row in isDense ? [] : Rows)
            file.Write(MemoryMarshal.AsBytes<int>([.. row.Items().Select(item => item.Key)]));
    }

    private sealed class Row<TLabel>
    {
        public TLabel Label = default!;
        public VBuffer<float> Features;
    }
}
