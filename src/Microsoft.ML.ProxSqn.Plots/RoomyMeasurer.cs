using OxyPlot;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// Measures text generously. An SVG's viewer picks the font, and OxyPlot's own guess is so narrow that legends get cut off.
/// </summary>
internal sealed class RoomyMeasurer() : PdfRenderContext(1, 1, OxyColors.White)
{
    public override OxySize MeasureText(string text, string fontFamily, double fontSize, double fontWeight) =>
        new(fontSize * (text ?? "").Sum(Width), 1.15 * fontSize);

    private static double Width(char character) =>
        character switch
        {
            > '\u1FFF' or 'm' or 'w' or 'M' or 'W' => 1,
            ' ' or 'i' or 'l' or 't' or 'r' or '.' or ':' => 0.4,
            _ => char.IsUpper(character) ? 0.75 : 0.64,
        };
}
