import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { pcap } from '../inspect/capture-files.js';
import { captureCall } from '../inspect/captured-call.js';
import { run, startReceiver, temporaryPath } from '../inspect/command.js';
import { describeWith, hasCommand } from '../support/prerequisite.js';

const HOSTILE_NAME = '<img src=x onerror=alert(1)>&amp;".pcap';

/** Runs in the page: where each chart's plot lies, and whether anything in it is drawn in colour. */
function readCharts() {
  return [...document.querySelectorAll('.uplot')].map((chart) => {
    const canvas = chart.querySelector('canvas');
    const { left, width } = chart.querySelector('.u-over').getBoundingClientRect();
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const isColoured = (i) =>
      data[i + 3] > 200 && Math.max(data[i], data[i + 2]) - Math.min(data[i], data[i + 1]) > 60;
    const rightHalf = (i) => i % 4 === 0 && (i / 4) % canvas.width > canvas.width / 2;
    return { left, width, isDrawn: data.some((_, i) => rightHalf(i) && isColoured(i)) };
  });
}

describeWith({ chromium: hasCommand('chromium') }, 'a report in Chromium, with no network', () => {
  let browser: Browser;
  beforeAll(async () => {
    const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
    browser = await chromium.launch({ executablePath });
  });
  afterAll(() => browser?.close());

  async function open(args) {
    const path = temporaryPath('report.html');
    await run([...args, '--report', path]);
    const page = await browser.newPage({ offline: true });
    const problems = [];
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('request', (request) => request.isNavigationRequest() || problems.push(request.url()));
    await page.addInitScript(() => {
      const { fillText } = CanvasRenderingContext2D.prototype;
      window.labels = [];
      CanvasRenderingContext2D.prototype.fillText = function (label, ...place) {
        window.labels.push(label);
        fillText.call(this, label, ...place);
      };
    });
    await page.goto(pathToFileURL(path).href);
    const labels = () => page.evaluate(() => window.labels);
    await expect.poll(labels, { timeout: 60_000 }).toContain('Time in seconds');
    return { page, problems, labels };
  }

  it('shows the verdict first, then four charts with units on one time axis', async () => {
    const call = captureCall({ path: { markAfterMs: 5 }, sender: { breakers: { observeOnly: true } } });
    call.clock.advance(3000);
    call.forward.conditions.bitsPerSecond = 200e3;
    call.clock.advance(17_000);
    const capture = temporaryPath(HOSTILE_NAME);
    writeFileSync(capture, pcap(call.packets));
    const { page, problems, labels } = await open(['inspect', capture]);

    expect(await page.innerText('body')).toMatch(/^A circuit breaker would have stopped stream/);
    expect(await page.innerText('header')).toContain(HOSTILE_NAME);
    expect(await labels()).toEqual(expect.arrayContaining(['Mbit/s', 'ms', '% of packets', '10 s']));
    const charts = await page.evaluate(readCharts);
    expect(charts).toEqual(Array(4).fill({ ...charts[0], isDrawn: true }));

    const { x, y, width } = await page.locator('.u-over').first().boundingBox();
    await page.mouse.move(x + 0.29 * width, y + 20);
    await page.mouse.down();
    await page.mouse.move(x + 0.34 * width, y + 20, { steps: 3 });
    await page.mouse.up();
    const chartsZoomedIn = async () => (await labels()).filter((label) => label === '6.2 s').length;
    await expect.poll(chartsZoomedIn, { timeout: 60_000 }).toBeGreaterThanOrEqual(4);
    expect(problems).toEqual([]);
  });

  it.each(['send', 'demo'])('opens for %s', async (command) => {
    const args = command === 'send' ? [`127.0.0.1:${await startReceiver()}`, '--duration', 3] : [];
    const { page, problems } = await open([command, ...args]);
    expect((await page.evaluate(readCharts))[0].isDrawn).toBe(true);
    expect(await page.innerText('ol')).toContain('Sending starts');
    expect(problems).toEqual([]);
  });
});
