using Microsoft.Extensions.Logging;
using Microsoft.ML.Runtime;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Sends one fit's messages to <c>MLContext.Log</c> and to the user's logger, and remembers its warnings.</summary>
internal sealed class FitLog(IChannel channel, ILogger? logger) : IDisposable
{
    public List<string> Warnings { get; } = [];

    public void Detail(string message)
    {
        channel.Trace(MessageSensitivity.None, message);
        Log(LogLevel.Debug, message);
    }

    public void Inform(string message)
    {
        channel.Info(MessageSensitivity.None, message);
        Log(LogLevel.Information, message);
    }

    public void Warn(string message)
    {
        Warnings.Add(message = ReportText.Printable(message));
        channel.Warning(MessageSensitivity.UserData | MessageSensitivity.Schema, message);
        Log(LogLevel.Warning, message);
    }

    public void Dispose() => channel.Dispose();

    /// <summary>The message is passed as state, never as a template, so braces in a name mean nothing.</summary>
    private void Log(LogLevel level, string message)
    {
        if (logger?.IsEnabled(level) == true)
            logger.Log(level, default, message, null, static (text, _) => text);
    }
}
