"""Encoders of every known shape, made by Transformers, with a few thousand random weights."""

import torch
import transformers

_SMALL = {
    "hidden_size": 32,
    "num_hidden_layers": 4,
    "num_attention_heads": 4,
    "intermediate_size": 48,
    "conv_dim": (16,) * 7,
    "num_conv_pos_embeddings": 8,
    "num_conv_pos_embedding_groups": 4,
}
_LARGE_SHAPE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
_WHISPER = {
    "d_model": 32,
    "encoder_layers": 4,
    "decoder_layers": 1,
    "encoder_attention_heads": 4,
    "decoder_attention_heads": 4,
    "encoder_ffn_dim": 48,
    "decoder_ffn_dim": 8,
}
KINDS = {
    "wav2vec2": ("Wav2Vec2ForCTC", _SMALL),
    "xls-r": ("Wav2Vec2ForPreTraining", _SMALL | _LARGE_SHAPE),
    "mms": ("Wav2Vec2ForCTC", _SMALL | _LARGE_SHAPE | {"adapter_attn_dim": 4}),
    "hubert": ("HubertModel", _SMALL | {"feat_proj_layer_norm": False}),
    "wavlm": ("WavLMModel", _SMALL | {"num_buckets": 16, "max_bucket_distance": 40}),
    "wavlm-large": ("WavLMForCTC", _SMALL | _LARGE_SHAPE),
    "whisper": ("WhisperForConditionalGeneration", _WHISPER),
    "whisper-v3": ("WhisperModel", _WHISPER | {"num_mel_bins": 128}),
}


def tiny_model(kind, seed=0):
    name, settings = KINDS[kind]
    architecture = getattr(transformers, name)
    torch.manual_seed(seed)
    model = architecture(architecture.config_class(**settings)).eval()
    with torch.no_grad():  # As they start, biases are zero and attention is even.
        for parameter in model.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return model


def write_tiny(kind, folder, seed=0, **saving):
    tiny_model(kind, seed).save_pretrained(folder, **saving)
    return folder
