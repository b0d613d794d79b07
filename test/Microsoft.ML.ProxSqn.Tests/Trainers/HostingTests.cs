using System.Reflection;
using Microsoft.Extensions.Logging;
using Microsoft.ML.Runtime;

namespace ProxSqn.Tests.Trainers;

/// <summary>How a fit behaves inside someone else's program.</summary>
public class HostingTests
{
    private static readonly Table Large = Table.Random(LossKind.Logistic, 1, 20_000, 20);

    [Fact]
    public void ProgressComesOncePerPenaltyAndPerStageOnTheCallingThread()
    {
        var (heard, thread) = (new List<(TrainingProgress Value, int Thread)>(), Environment.CurrentManagedThreadId);
        var report = Table
            .Real(LossKind.Logistic)
            .Fit(options => options.Progress = new Listener(value => heard.Add((value, Environment.CurrentManagedThreadId))));
        Assert.Equal(
            [.. Enumerable.Range(1, report.Path.Points.Count), .. Enumerable.Range(1, report.Stages)],
            heard.Select(entry => entry.Value.Stage)
        );
        Assert.Equal((TrainingPhase.SelectingPenalty, report.DualityGap), (heard[0].Value.Phase, heard[^1].Value.DualityGap));
        Assert.All(heard, entry => Assert.Equal(thread, entry.Thread));
    }

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public void CancellationStopsReadingWithinRowsAndSolvingWithinTheStage(bool byToken, bool whileReading)
    {
        using var source = new CancellationTokenSource();
        var (context, rows, stages) = (new MLContext(), 0, 0);
        void Cancel(bool now)
        {
            if (now && byToken)
                source.Cancel();
            else if (now)
                typeof(MLContext).GetMethod("CancelExecution", BindingFlags.Instance | BindingFlags.NonPublic).Invoke(context, null);
        }
        var trainer = context.Trainer(
            Fitting.Options(
                LossKind.Logistic,
                options =>
                    (options.L1Regularization, options.CancellationToken, options.Progress) = (
                        1e-3,
                        source.Token,
                        new Listener(_ => Cancel(++stages == 1))
                    )
            )
        );
        Assert.Throws<OperationCanceledException>(() => trainer.Fit(Large.View(context, _ => Cancel(++rows == 5000 && whileReading))));
        Assert.InRange(rows, 5000, whileReading ? 5008 : 20_000);
        Assert.Equal(whileReading ? 0 : 1, stages);
    }

    [Fact]
    public void CancellationAlsoStopsTheSearchForNumericClasses()
    {
        using var source = new CancellationTokenSource();
        var (context, rows) = (new MLContext(), 0);
        var data = Table
            .Real(LossKind.Softmax)
            .View(
                context,
                y => (int)y,
                _ =>
                {
                    if (++rows == 20)
                        source.Cancel();
                }
            );
        Assert.Throws<OperationCanceledException>(() =>
            context.Trainer(Fitting.Options(LossKind.Softmax, options => options.CancellationToken = source.Token)).Fit(data)
        );
        Assert.Equal(20, rows);
    }

    [Fact]
    public void ASynchronizationContextThatNeverRunsAnythingIsNoObstacle()
    {
        TrainingReport report = null;
        var thread = new Thread(() =>
        {
            SynchronizationContext.SetSynchronizationContext(new BlockedContext());
            report = Large.Fit();
        })
        {
            IsBackground = true,
        };
        thread.Start();
        Assert.True(thread.Join(TimeSpan.FromMinutes(2)) && report.Converged);
    }

    [Fact]
    public void OneTrainerFitsFromManyThreadsAtOnce()
    {
        var context = new MLContext(seed: 1);
        var trainer = context.BinaryClassification.Trainers.ProxSqnLogisticRegression(l1Regularization: 1e-3);
        var views = Enumerable.Range(1, 8).Select(i => Large.Pick(Enumerable.Range(0, 2500 * i)).View(context)).ToList();
        var together = views
            .AsParallel()
            .AsOrdered()
            .WithDegreeOfParallelism(8)
            .Select(view => trainer.Fit(view).GetTrainingReport().Weights())
            .ToList();
        Assert.Equal(views.Select(view => trainer.Fit(view).GetTrainingReport().Weights()), together);
    }

    [Fact]
    public void TheSourcesExceptionComesOutAsItIs()
    {
        var error = new FormatException();
        Assert.Same(error, Record.Exception(() => Large.Fit(onRow: row => _ = row == 9000 ? throw error : 0)));
    }

    [Fact]
    public void MessagesReachBothLogsAndNamesStayText()
    {
        var (context, logger, logged) = (new MLContext(), new ListLogger(), new List<LoggingEventArgs>());
        context.Log += (_, message) => logged.Add(message);
        var data = new Table(
            LossKind.Logistic,
            [
                [1],
                [2],
                [float.NaN],
            ],
            [1, 1, 0]
        ).View(context);
        const string Label = "{0}\n\u001b[31m";
        context
            .Transforms.CopyColumns(Label, "Label")
            .Append(
                context.Trainer(Fitting.Options(LossKind.Logistic, options => (options.Logger, options.LabelColumnName) = (logger, Label)))
            )
            .Fit(data);

        Assert.Equal(
            [LogLevel.Warning, LogLevel.Warning, LogLevel.Information],
            logger.Entries.Select(entry => entry.Level).Where(level => level > LogLevel.Debug)
        );
        Assert.Contains("Time: reading", logger.Entries.Single(entry => entry.Level == LogLevel.Information).Text);
        Assert.Contains(@"'{0}\u000A\u001B[31m'", logger.Entries[1].Text);
        Assert.Equal(
            logger.Entries.Take(2).Select(entry => entry.Text),
            logged.Where(message => message.Kind == ChannelMessageKind.Warning).Select(message => message.RawMessage)
        );
    }

    private sealed class BlockedContext : SynchronizationContext
    {
        public override void Post(SendOrPostCallback d, object state)
        {
            // A user interface's thread that is inside Fit takes no messages.
        }
    }

    private sealed class ListLogger : ILogger
    {
        public List<(LogLevel Level, string Text)> Entries { get; } = [];

        public IDisposable BeginScope<TState>(TState state)
            where TState : notnull => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception exception,
            Func<TState, Exception, string> formatter
        ) => Entries.Add((logLevel, formatter(state, exception)));
    }
}
