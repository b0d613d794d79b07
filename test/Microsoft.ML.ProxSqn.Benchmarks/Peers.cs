using System.Diagnostics;
using System.Globalization;
using Microsoft.ML.Calibrators;
using Microsoft.ML.Trainers;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>One fit by a peer: its time, and its biases followed by its weights.</summary>
internal sealed record Attempt(double Seconds, double[] Model);

/// <summary>The other solvers. Each gives a ladder of fits at ever tighter settings, on data that is already loaded and scaled.</summary>
internal static class Peers
{
    /// <summary>A ladder is given up after this long.</summary>
    public static TimeSpan Limit { get; } =
        TimeSpan.FromSeconds(double.Parse(Environment.GetEnvironmentVariable("PEER_SECONDS") ?? "60", CultureInfo.InvariantCulture));

    /// <summary>The peers that can express the problem. glmnet runs both straight at the penalty and down a path to it.</summary>
    public static IEnumerable<(string Name, IEnumerable<Attempt> Ladder)> For(Problem problem, string file)
    {
        yield return ("glmnet", Glmnet(problem, file, "1", Limit));
        yield return ("glmnet", Glmnet(problem, file, "10", Limit));
        if (problem.Loss == LossKind.Cox)
            yield break;
        if (problem.Loss == LossKind.Squared || (problem.Loss == LossKind.Logistic && problem.L2 == 0))
        {
            yield return (
                problem.Loss == LossKind.Squared ? "scikit-learn" : "LIBLINEAR",
                Script("/usr/bin/python3", "scikit.py", problem, file, "", Limit)
            );
        }
        if (problem.Loss != LossKind.Squared)
            yield return ("L-BFGS", Stock(problem, 5, 10, Lbfgs));
        if (problem.L2 > 0 && problem.Loss != LossKind.Poisson)
            yield return ("SDCA", Stock(problem, 2, 8, Sdca));
    }

    public static IEnumerable<Attempt> Glmnet(Problem problem, string file, string mode, TimeSpan limit) =>
        Script("Rscript", "glmnet.R", problem, file, mode, limit);

    /// <summary>The shortest of as many runs as fit in the time, and the last result.</summary>
    public static (double Seconds, T Result) Time<T>(double budget, Func<T> run)
    {
        for (double total = 0, best = double.MaxValue; ;)
        {
            var clock = Stopwatch.StartNew();
            var result = run();
            (best, total) = (Math.Min(best, clock.Elapsed.TotalSeconds), total + clock.Elapsed.TotalSeconds);
            if (total >= budget)
                return (best, result);
        }
    }

    private static IEnumerable<Attempt> Script(string interpreter, string script, Problem problem, string file, string mode, TimeSpan limit)
    {
        string[] arguments =
        [
            Path.Combine(AppContext.BaseDirectory, "peers", script),
            file,
            $"{problem.Loss}",
            $"{problem.L1:R}",
            $"{problem.L2:R}",
            mode,
        ];
        using var process = Process.Start(new ProcessStartInfo(interpreter, arguments) { RedirectStandardOutput = true })!;
        using var timer = new Timer(_ => process.Kill(entireProcessTree: true), null, limit, Timeout.InfiniteTimeSpan);
        try
        {
            while (process.StandardOutput.ReadLine() is { } line)
            {
                double[] numbers =
                [
                    .. line.Split(' ', StringSplitOptions.RemoveEmptyEntries)
                        .Select(word => double.Parse(word, CultureInfo.InvariantCulture)),
                ];
                if (numbers.Length == 1 + problem.Outputs * (problem.Width + 1))
                    yield return new Attempt(numbers[0], numbers[1..]);
            }
        }
        finally
        {
            process.Kill(entireProcessTree: true);
            process.WaitForExit();
        }
    }

    private static IEnumerable<Attempt> Stock(
        Problem problem,
        int firstDigits,
        int lastDigits,
        Func<MLContext, Problem, float, IEstimator<IPredictionTransformer<object>>> trainer
    )
    {
        var (context, clock) = (new MLContext(seed: 1), Stopwatch.StartNew());
        var data = context.Data.Cache(problem.View(context), "Label", "Features");
        for (
            var (digits, last) = (firstDigits, 0.0);
            digits <= lastDigits && clock.Elapsed.TotalSeconds + 2 * last < Limit.TotalSeconds;
            digits++
        )
        {
            (last, var fitted) = Time(0.3, () => trainer(context, problem, MathF.Pow(10, -digits)).Fit(data));
            yield return new Attempt(last, Numbers(fitted.Model));
        }
    }

    public static IEstimator<IPredictionTransformer<object>> Lbfgs(MLContext context, Problem problem, float tolerance)
    {
        float l1 = (float)(problem.L1 * problem.Rows.Length),
            l2 = (float)(problem.L2 * problem.Rows.Length);
        return problem.Loss switch
        {
            LossKind.Logistic => context.BinaryClassification.Trainers.LbfgsLogisticRegression(
                l1Regularization: l1,
                l2Regularization: l2,
                optimizationTolerance: tolerance
            ),
            LossKind.Poisson => context.Regression.Trainers.LbfgsPoissonRegression(
                l1Regularization: l1,
                l2Regularization: l2,
                optimizationTolerance: tolerance
            ),
            _ => context.MulticlassClassification.Trainers.LbfgsMaximumEntropy(
                l1Regularization: l1,
                l2Regularization: l2,
                optimizationTolerance: tolerance
            ),
        };
    }

    private static IEstimator<IPredictionTransformer<object>> Sdca(MLContext context, Problem problem, float tolerance)
    {
        float l1 = (float)(problem.L1 / problem.L2),
            l2 = (float)problem.L2;
        var passes = (int)Math.Min(3000, 1e8 / problem.Rows.Sum(row => row.GetValues().Length + 20.0) + 10);
        return problem.Loss switch
        {
            LossKind.Logistic => context.BinaryClassification.Trainers.SdcaLogisticRegression(
                new SdcaLogisticRegressionBinaryTrainer.Options
                {
                    L1Regularization = l1,
                    L2Regularization = l2,
                    ConvergenceTolerance = tolerance,
                    MaximumNumberOfIterations = passes,
                }
            ),
            LossKind.Squared => context.Regression.Trainers.Sdca(
                new SdcaRegressionTrainer.Options
                {
                    L1Regularization = l1,
                    L2Regularization = 2 * l2,
                    ConvergenceTolerance = tolerance,
                    MaximumNumberOfIterations = passes,
                }
            ),
            _ => context.MulticlassClassification.Trainers.SdcaMaximumEntropy(
                new SdcaMaximumEntropyMulticlassTrainer.Options
                {
                    L1Regularization = l1,
                    L2Regularization = l2,
                    ConvergenceTolerance = tolerance,
                    MaximumNumberOfIterations = passes,
                }
            ),
        };
    }

    private static double[] Numbers(object model)
    {
        if (model is CalibratedModelParametersBase calibrated)
            model = calibrated.SubModel;
        if (model is LinearModelParameters linear)
            return [linear.Bias, .. linear.Weights];
        var (classes, weights) = ((LinearMulticlassModelParametersBase)model, Array.Empty<VBuffer<float>>());
        classes.GetWeights(ref weights, out _);
        return [.. classes.GetBiases(), .. weights.SelectMany(row => row.DenseValues())];
    }
}
