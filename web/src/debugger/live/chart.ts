// uPlot, in a chunk of its own so that the page loads without it.
import uPlot from 'uplot';
import 'uplot/dist/uPlot.min.css';

const AXIS_CHARACTER_WIDTH = 7;

/** Draws one series into `element`, in the colours that the theme has now. */
export function openChart(element: HTMLElement, onPoint: (index: number | undefined) => void) {
  const style = getComputedStyle(element);
  const colour = (name: string) => style.getPropertyValue(name);
  const axis = {
    stroke: colour('--muted'),
    font: `11px ${style.fontFamily}`,
    grid: { stroke: colour('--line'), width: 1 },
    ticks: { show: false },
    gap: 3,
  };
  const size = () => ({ width: element.clientWidth, height: element.clientHeight });
  const chart = new uPlot(
    {
      ...size(),
      padding: [6, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false } },
      scales: { x: { time: false } },
      series: [{}, { stroke: colour('--accent'), width: 1.5, points: { show: false } }],
      axes: [
        { ...axis, size: 20, values: (_, ticks) => ticks.map((tick) => `${tick} s`) },
        {
          ...axis,
          space: 22,
          size: (_, labels) =>
            12 + AXIS_CHARACTER_WIDTH * Math.max(5, ...(labels ?? []).map(({ length }) => length)),
        },
      ],
      hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    },
    [[], []],
    element,
  );
  const observer = new ResizeObserver(() => chart.setSize(size()));
  observer.observe(element);
  return {
    draw: (times: number[], numbers: (number | null)[]) => chart.setData([times, numbers]),
    close() {
      observer.disconnect();
      chart.destroy();
    },
  };
}
