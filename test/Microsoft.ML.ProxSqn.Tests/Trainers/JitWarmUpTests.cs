using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Survival;

namespace ProxSqn.Tests.Trainers;

public class JitWarmUpTests
{
    /// <summary>Its thread swallows exceptions, so only this would show that the made-up rows no longer reach the solver.</summary>
    [Theory]
    [InlineData(8, null)]
    [InlineData(8, 0.1)]
    [InlineData(2000, null)]
    [InlineData(2000, 0.1)]
    public void TheMadeUpRowsGiveEveryKindOfLossSomethingToLearn(int width, double? l1)
    {
        var settings = OptionChecks.ToSettings(new ProxSqnRegressionTrainer.Options { L1Regularization = l1 }, 0);
        Assert.All(
            new Loss[] { new SquaredErrorLoss(), new LogisticLoss(), new SoftmaxLoss(3), new TweedieDevianceLoss(2) },
            loss => Assert.Contains(JitWarmUp.Fit(loss, settings, width, () => false).Model.Weights, weight => weight.Column == 0)
        );
    }

    [Fact]
    public void CompilingAheadTakesEveryListedMethodAndStopsWhenTold()
    {
        foreach (var loss in new Loss[] { new SquaredErrorLoss(), new SoftmaxLoss(3), new CoxLoss(TieMethod.Efron) })
        {
            var (all, few) = (0, 0);
            CompileAhead.Run(loss, () => ++all < 0);
            CompileAhead.Run(loss, () => ++few == 3);
            Assert.InRange(all, 100, 1000);
            Assert.Equal(3, few);
        }
    }
}
