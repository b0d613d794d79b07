using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Inference;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Survival;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// One call of <c>Infer</c>. With a penalty, an ordinary fit on one half of the rows selects the features. Then a second
/// <see cref="FitSession"/> loads the rows to estimate from, and hands its problem over in place of solving it.
/// </summary>
/// <param name="environment">The trainer's ML.NET environment.</param>
/// <param name="options">The checked options.</param>
/// <param name="loss">The loss, or null for softmax.</param>
/// <param name="kind">The kind of standard errors.</param>
internal sealed class InferenceSession(IHostEnvironment environment, ProxSqnOptionsBase options, Loss? loss, StandardErrorKind kind)
{
    /// <summary>A matrix is one array, which holds no more than this number squared.</summary>
    private const int MostCoefficients = 46_000;

    private readonly RowHalves? _halves =
        (options.L1Regularization ?? options.RelativeL1Regularization) == 0 && options.L2Regularization == 0 ? null : new();

    private TrainingReport? _selection;
    private InferenceReport? _report;

    /// <summary>What the ranks must agree on beside the options.</summary>
    public string Call => $"Infer({kind})";

    /// <summary>Whether the rows being read are those to select on.</summary>
    public bool IsSelecting => _halves is not null && _selection is null;

    public InferenceReport Run(IDataView data)
    {
        OptionChecks.Require(nameof(kind), (int)kind, Enum.IsDefined(kind), "Robust or Classical");
        if (loss is not null)
            Likelihood(loss);
        if (options.PositiveWeight != 1)
        {
            throw new ArgumentException(
                "Infer counts a weight as so many repeated rows, so PositiveInstanceWeight would make up observations. Leave it at 1."
            );
        }

        if (IsSelecting)
            _selection = new FitSession(environment, options, loss) { Inference = this }
                .Run(data, null, null, isPath: false)
                .Models[0]
                .Report;
        var unpenalized = options.Copy();
        (unpenalized.L1Regularization, unpenalized.RelativeL1Regularization) = (0, null);
        new FitSession(environment, unpenalized, loss) { Inference = this }.Run(data, null, null, isPath: false);
        return _report!;
    }

    /// <summary>Before any row is read: says which rows those are, and refuses what cannot be estimated.</summary>
    public void Prepare(TrainingInput input, ulong seed, int rank)
    {
        _halves?.Choose(isSecond: !IsSelecting, SplitMix.At(seed, -3), rank);
        (input.Halves, input.KeepsKeys) = (_halves, options.SamplingKeyColumnName is not null);
        if (IsSelecting)
            return;

        var features = _selection is null ? input.Width - input.Rules.Excluded.Count : Features(input).Count;
        var coefficients = (features + 1.0) * Math.Max(1, input.Names.Classes?.Length - 1 ?? 1);
        var (needed, allowed) = (
            8 * Estimation.Matrices * coefficients * coefficients,
            options.MaximumMemoryInBytes ?? MemoryBudget.DefaultBytes()
        );
        if (needed > allowed || coefficients > MostCoefficients)
        {
            throw new InsufficientMemoryException(
                Invariant($"Standard errors for {features:N0} features need matrices of {Math.Ceiling(needed / (1 << 20)):N0} MB")
                    + (needed > allowed ? Invariant($", but the fit may use {allowed >> 20:N0} MB. ") : ", more than arrays can hold. ")
                    + (
                        _selection is null
                            ? "Leave L1Regularization null to have some features selected"
                            : "Set MaximumNumberOfFeatures or a larger l1"
                    )
                    + (coefficients > MostCoefficients ? "." : ", or raise MaximumMemoryInBytes.")
            );
        }
        if (
            _selection is null
            && Features(input).Exists(feature => input.Rules.LimitsOf(feature) with { Factor = 1 } != FeatureLimits.None)
        )
        {
            throw new ArgumentException(
                "Standard errors do not hold for a weight that a bound may hold back. Leave out EnforceNonNegativity and the bounds of "
                    + "FeatureRules, or leave L1Regularization null: the bounds then only steer the selection."
            );
        }
    }

    /// <summary>The error for a half without rows, if the other has some.</summary>
    public InvalidOperationException? EmptyHalf() =>
        _halves is not { HasOthers: true }
            ? null
            : new(
                ReportText.Printable(
                    "With a penalty, Infer selects features on one half of the rows and estimates them on the other, but one half has no usable row. "
                        + (options.SamplingKeyColumnName is { } key ? $"Give more clusters in '{key}'" : "Give more rows")
                        + ", or set L1Regularization to 0."
                )
            );

    /// <summary>The wild values that would bend the estimates. Features that repeat others are named as aliased instead.</summary>
    public DataFlaws Survey(Problem problem, TrainingInput input, ulong seed)
    {
        var columns = Features(input).Select(problem.Source.Columns.ColumnOf).ToHashSet();
        var found = FlawSurvey.Run(problem, null, seed).WildValues;
        return new(found.FindAll(wild => wild.Column < 0 || wild.Column >= problem.Width || columns.Contains(wild.Column)), []);
    }

    /// <summary>Estimates from the rows that were loaded.</summary>
    public void Estimate(Problem problem, TrainingInput input, FitLog log, long skipped)
    {
        var free = problem.Kind with { UsualLimits = FeatureLimits.None, Limits = null, Blocks = null };
        _report = new InferenceReporter(
            new Problem(problem.Source, free, problem.Work, problem.Statistics),
            Likelihood(problem.Loss),
            input.Names,
            log
        )
        {
            Kind = kind,
            Selection = _selection,
            KeyColumn = options.SamplingKeyColumnName,
            WeightColumn = options.ExampleWeightColumnName,
            RowsSkipped = skipped,
        }.Estimate(Features(input));
    }

    private List<int> Features(TrainingInput input) =>
        [
            .. _selection?.Coefficients.Select(weight => weight.Index).Distinct().Order()
                ?? Enumerable.Range(0, input.Width).Except(input.Rules.Excluded),
        ];

    /// <summary>The one place where a loss gets its likelihood.</summary>
    private ILikelihood Likelihood(Loss of) =>
        of switch
        {
            SquaredErrorLoss when of.GetType() == typeof(SquaredErrorLoss) => new RowLikelihood(Family.Gaussian),
            LogisticLoss => new RowLikelihood(Family.Binomial),
            SoftmaxLoss => new RowLikelihood(Family.Multinomial),
            TweedieDevianceLoss => new RowLikelihood(
                options is ProxSqnTweedieRegressionTrainer.Options tweedie ? Family.Tweedie(tweedie.Power) : Family.Poisson
            ),
            CoxLoss cox => new CoxLikelihood(cox.Ties),
            OutputsLoss => throw new NotSupportedException(
                "Infer takes one output at a time. Call it on ProxSqn, or for a tag on ProxSqnLogisticRegression, with that output as the label."
            ),
            _ => throw new NotSupportedException(
                "Infer needs a loss that is a likelihood: squared, logistic, Poisson, Tweedie, softmax or Cox. Huber, quantile, hinge and custom "
                    + "losses have none. Use one of the former with StandardErrorKind.Robust, or bootstrap the fit."
            ),
        };
}
