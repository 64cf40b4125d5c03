"""Takes the frames that nodes ask for, keeps them, and has ffmpeg make videos of them."""
