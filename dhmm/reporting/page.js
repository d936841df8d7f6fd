// A click on a spectrogram plays from that time, and a cursor follows the sound. A click on a word
// or a phone plays it alone, which only Web Audio can do to the sample.
let context, excerpt;

function hush(except) {
  excerpt?.stop();
  for (const audio of document.querySelectorAll("audio")) if (audio !== except) audio.pause();
}

async function playAlone(audio, start, end) {
  context ??= new AudioContext();
  const bytes = Uint8Array.from(atob(audio.src.split(",")[1]), (each) => each.charCodeAt(0));
  const buffer = await context.decodeAudioData(bytes.buffer);
  hush();
  excerpt = new AudioBufferSourceNode(context, { buffer });
  excerpt.connect(context.destination);
  excerpt.start(0, start, Math.max(end - start, 0));
}

for (const picture of document.querySelectorAll(".sound")) {
  const audio = picture.nextElementSibling;
  const cursor = picture.querySelector(".cursor");
  const left = Number(picture.dataset.left);
  const width = Number(picture.dataset.right) - left;
  const seconds = Number(picture.dataset.seconds);

  const follow = () => {
    cursor.style.display = "block";
    cursor.style.left = `${100 * (left + (width * audio.currentTime) / seconds)}%`;
    if (!audio.paused) requestAnimationFrame(follow);
  };
  audio.addEventListener("seeked", follow);
  audio.addEventListener("play", () => {
    hush(audio);
    follow();
  });
  picture.addEventListener("click", (event) => {
    const { start, end } = event.target.dataset;
    if (start !== undefined) return playAlone(audio, Number(start), Number(end));
    const box = picture.getBoundingClientRect();
    const share = ((event.clientX - box.left) / box.width - left) / width;
    audio.currentTime = seconds * Math.min(Math.max(share, 0), 1);
    audio.play().catch(() => {}); // A browser may refuse; the controls still work.
  });
}
