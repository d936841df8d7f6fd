// A click on a spectrogram plays from that time, and a cursor follows the sound.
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
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
    follow();
  });
  picture.addEventListener("click", (event) => {
    const box = picture.getBoundingClientRect();
    const share = ((event.clientX - box.left) / box.width - left) / width;
    audio.currentTime = seconds * Math.min(Math.max(share, 0), 1);
    audio.play().catch(() => {}); // A browser may refuse; the controls still work.
  });
}
